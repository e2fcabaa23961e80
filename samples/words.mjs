// Two words, each printed with the pid of the child that had it.
import { forkoff } from 'forkoff';

await forkoff(['hello', 'world'], (word) => console.log(`${word} from ${process.pid}`));
