/** A source that does not match means the same in strict and in sloppy code. */
export const MAY_DEPEND_ON_MODE =
  /\b(this|arguments|function|delete|eval)\b|[^=!<>]=(?![=>])|[<>]{2}=|\+\+|--|\b(of|in)\b/;
