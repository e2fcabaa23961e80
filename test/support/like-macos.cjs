// Preloaded, it takes from Linux what macOS lacks: /proc, and the error of a local socket whose peer left bytes unread.
const [fs, programs, { Socket }] = [require('node:fs'), require('node:child_process'), require('node:net')];

const withoutProc = (value) =>
  Array.isArray(value)
    ? value.map(withoutProc)
    : typeof value === 'string'
      ? value.replaceAll('/proc/', '/none/')
      : value;

Object.defineProperty(process, 'platform', { value: 'darwin' });
for (const [holder, names] of [
  [fs, ['readFileSync', 'readlinkSync', 'readdirSync']],
  [programs, ['spawn', 'spawnSync']],
]) {
  for (const name of names)
    holder[name] = new Proxy(holder[name], { apply: (fn, _, args) => fn(...withoutProc(args)) });
}
Socket.prototype.emit = new Proxy(Socket.prototype.emit, {
  apply: (emit, socket, args) => args[1]?.code === 'ECONNRESET' || emit.apply(socket, args),
});
