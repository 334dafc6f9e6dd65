/** Lets loops wait for something to change. A notification that nobody waits for is lost, so check the condition first. */
export class Signal {
  private notified: Promise<void> | undefined;
  private resolve: (() => void) | undefined;

  readonly notify = (): void => {
    this.resolve?.();
    this.notified = this.resolve = undefined;
  };

  wait(): Promise<void> {
    return (this.notified ??= new Promise((resolve) => (this.resolve = resolve)));
  }
}
