import { LIMITS } from '../../base/limits.js';
import { formatDuration } from '../output/text.js';

const SILENCE_MS = 3000;
const NOTE =
  `No event has been confirmed for ${formatDuration(SILENCE_MS)}. Publishing may be paused, a queue or quota full, or ` +
  `the server away. Trying for up to ${formatDuration(LIMITS.sdkRetryMs)}; Ctrl-C twice ends it now.`;

/** Says once why `waybill publish` seems to hang: the SDK resends in silence through a refusal that may pass. */
export class Wait {
  private unanswered = 0;
  private timer?: NodeJS.Timeout;
  private told = false;

  constructor(private readonly note: (text: string) => void) {}

  sent(): void {
    if (this.unanswered++ > 0 || this.told) return;
    this.timer = setTimeout(() => {
      this.told = true;
      this.note(NOTE);
    }, SILENCE_MS).unref();
  }

  answered(): void {
    if (--this.unanswered === 0) clearTimeout(this.timer);
    else if (!this.told) this.timer?.refresh();
  }
}
