/** Background work that never overlaps itself. Requests that come during a round share the next one. */
export class Chore {
  private current: Promise<void> | undefined;
  private next: Promise<void> | undefined;

  constructor(private readonly round: () => Promise<void>) {}

  /** Settles as a round does that starts no earlier than this call. */
  run(): Promise<void> {
    if (this.next) return this.next;
    if (!this.current) return this.start();
    const start = (): Promise<void> => this.start();
    return (this.next = this.current.then(start, start));
  }

  /** Resolves when the rounds that have been asked for are over. It never rejects. */
  async idle(): Promise<void> {
    await (this.next ?? this.current)?.catch(() => {});
  }

  private start(): Promise<void> {
    this.next = undefined;
    return (this.current = this.round().finally(() => (this.current = undefined)));
  }
}
