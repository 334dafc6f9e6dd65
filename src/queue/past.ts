/** What only an entry that has come back needs. The first three are stored, as hints. */
export class Past {
  /** If it is a suspect, the most events that it may be handed out with, itself included. Zero: it is none. */
  lot = 0;
  /** How often it failed in company although its lot was one. */
  retrials = 0;
  /** Why it last failed, in a consumer's words. */
  reason = '';
  /** Whether a deadline ever took it from a holder, who may not know that yet. */
  overdue = false;
  /** The earliest delivery that its holder may mean when it names the entry. Zero: the present one. */
  firstDelivery = 0;
  private holderId = 0;

  leftBy(holderId: number, delivery: number): void {
    this.firstDelivery ||= delivery;
    this.holderId = holderId;
  }

  handedTo(holderId: number): void {
    if (holderId !== this.holderId && !this.overdue) this.firstDelivery = 0;
  }
}
