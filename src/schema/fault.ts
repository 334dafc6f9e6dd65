import { quote, WaybillError } from '../base/errors.js';

/** What is wrong with a value. Each level that it is thrown through adds to its path, so success builds none. */
export class Fault extends Error {
  private path = '';

  /** Puts a step, `.name` or `[2]`, before the path of a Fault. Anything else is returned as it is. */
  static within(step: string, error: unknown): unknown {
    if (error instanceof Fault) error.path = step + error.path;
    return error;
  }

  /** The error for the caller. A Fault's message completes a sentence whose subject is the field. */
  static refusal(typeName: string, error: unknown): unknown {
    if (!(error instanceof Fault)) return error;
    const field = error.path.replace(/^\./, '');
    const subject = field ? `The field ${quote(field)} of ${typeName}` : `An event of type ${typeName}`;
    return new WaybillError('INVALID_EVENT', `${subject} ${error.message}.`, { field: field.slice(0, 1024) });
  }
}
