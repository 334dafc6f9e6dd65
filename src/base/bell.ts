/** Lets loops wait for something to change. A ring that nobody waits for is lost, so check the condition first. */
export class Bell {
  private rung: Promise<void> | undefined;
  private resolve: (() => void) | undefined;

  readonly ring = (): void => {
    this.resolve?.();
    this.rung = this.resolve = undefined;
  };

  wait(): Promise<void> {
    return (this.rung ??= new Promise((resolve) => (this.resolve = resolve)));
  }
}
