/** Where a part of the server tells operators what happened. `code` is stable; `text` is a sentence for people. */
export interface Log {
  info(code: string, text: string): void;
  warning(code: string, text: string): void;
  alert(code: string, text: string): void;
}
