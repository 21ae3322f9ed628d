/** Where messages for the operator go. An implementation makes the text safe for its own medium. */
export interface Reporter {
  info(message: string): void;
  warn(message: string): void;
}
