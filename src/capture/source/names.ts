/** Names that stand for lexical context in a rebuilt function. Each is as long as what it replaces, or shorter. */
export const THIS = '$$ts';
export const ARGUMENTS = '$$args';
export const META = '$$meta';
export const IMPORT = '$$impt';
/** Given to every rebuilt function, so never captured from one. */
export const RUNTIME_NAMES = ['$$rs', '$$pv', '$$k', '$$w'];
