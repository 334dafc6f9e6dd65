import { expect, onTestFinished, test, vi } from 'vitest';
import { Wait } from '../../src/cli/commands/publish-wait.js';

test('a publish that gets no answers says so once, and one that is slow or idle does not', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const note = vi.fn();
  const wait = new Wait(note);
  wait.sent();
  wait.sent();
  vi.advanceTimersByTime(2000);
  wait.answered();
  vi.advanceTimersByTime(2000);
  wait.answered();
  vi.advanceTimersByTime(60_000);
  expect(note).not.toHaveBeenCalled();

  wait.sent();
  vi.advanceTimersByTime(3000);
  wait.answered();
  wait.sent();
  vi.advanceTimersByTime(60_000);
  expect(note.mock.calls).toEqual([[expect.stringMatching(/may be paused.*up to 30s/)]]);
});
