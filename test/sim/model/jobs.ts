export type Mishap = 'throws' | 'hangs' | 'dies';

export interface Job {
  readonly n: number;
  /** Empty: none. */
  readonly key: string;
  readonly priority: number;
  /** What befalls every worker that tries it. */
  readonly fate: Mishap | undefined;
  /** The mishaps that were its own. Being in the hands of a worker that dies of another job is none. */
  mishaps: number;
  completed: boolean;
  /** A later job of its key that was begun while it was not completed, which only a dead letter allows. */
  passedBy?: Job;
}

/** What workers have done with jobs, and the rules that this breaks. */
export class JobBook {
  readonly jobs: Job[] = [];
  readonly broken: string[] = [];
  attempts = 0;
  private readonly keysInHand = new Set<string>();

  constructor(
    private readonly maxDeliveries: number,
    private readonly prioritiesCount: boolean,
  ) {}

  add(key: string, priority: number, fate: Mishap | undefined): Job {
    const job = { n: this.jobs.length, key, priority, fate, mishaps: 0, completed: false };
    this.jobs.push(job);
    return job;
  }

  begin(job: Job): void {
    this.attempts++;
    if (job.key === '') return;
    if (job.passedBy) this.broken.push(`Job ${job.passedBy.n} was begun before job ${job.n} of its key.`);
    if (this.keysInHand.has(job.key)) this.broken.push(`Job ${job.n} was begun while another of its key ran.`);
    this.keysInHand.add(job.key);
    for (const earlier of this.jobs.slice(0, job.n)) {
      const inLine = earlier.key === job.key && (!this.prioritiesCount || earlier.priority === job.priority);
      if (inLine && !earlier.completed) earlier.passedBy ??= job;
    }
  }

  end(job: Job, mishap: Mishap | undefined): void {
    this.drop(job);
    if (mishap) job.mishaps++;
    else job.completed = true;
  }

  /** Its worker has died of another job. */
  drop(job: Job): void {
    this.keysInHand.delete(job.key);
  }

  conclude(deadLetters: readonly number[]): void {
    for (const { n, completed, mishaps } of this.jobs) {
      const dead = deadLetters.includes(n);
      if (!dead && !completed) this.broken.push(`Job ${n} was neither completed nor made a dead letter.`);
      if (dead && mishaps < this.maxDeliveries)
        this.broken.push(`Job ${n} is a dead letter after ${mishaps} failures.`);
    }
  }
}
