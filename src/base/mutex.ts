/** Runs actions one at a time, in the order they were given. One that fails does not hold up the next. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<Result>(action: () => Result | Promise<Result>): Promise<Result> {
    const result = this.last.then(action);
    this.last = result.catch(() => undefined);
    return result;
  }
}
