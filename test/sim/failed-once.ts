/** Every seed that has ever failed on Waybill as it then was, by the defect that it found. */
export const FAILED_ONCE: Readonly<Record<string, readonly number[]>> = {};
