// [[Scopes]] shows neither which scope is which nor a lexical `this`. A heap snapshot shows both, without
// pausing the program, but takes 0.3 s or more: it is the last resort, and its answers are kept.
import type { HeapProfiler } from 'node:inspector';
import { builtin } from '../../common/lazy';
import type { Refusal } from '../refusal';
import { inspector } from './session';

const MAX_HEAP_MB = 512;

export interface Contexts {
  /** Ids from different snapshots cannot be compared. */
  snapshot: object;
  /** The function's scopes, innermost first. */
  chain: { id: number; names: Set<string> }[];
  self?: { value: unknown };
}

interface Snapshot {
  meta: { node_fields: string[]; edge_types: [string[]] };
  nodes: Uint32Array;
  edges: Uint32Array;
  strings: string[];
}

const answers = new WeakMap<object, Contexts>();

class HeapGraph {
  private readonly width: number;
  private readonly idField: number;
  private readonly nameField: number;
  private readonly firstEdge: Uint32Array;

  constructor(private readonly data: Snapshot) {
    const fields = data.meta.node_fields;
    const countField = fields.indexOf('edge_count');
    this.width = fields.length;
    this.idField = fields.indexOf('id');
    this.nameField = fields.indexOf('name');
    this.firstEdge = new Uint32Array(data.nodes.length / this.width + 1);
    for (let node = 0, row = 0; node < data.nodes.length; node += this.width, row++) {
      this.firstEdge[row + 1] = this.firstEdge[row] + data.nodes[node + countField] * 3;
    }
  }

  find(id: number): number | undefined {
    const { nodes } = this.data;
    for (let at = nodes.indexOf(id); at >= 0; at = nodes.indexOf(id, at + 1)) {
      if (at % this.width === this.idField) return at - this.idField;
    }
    return undefined;
  }

  id(node: number): number {
    return this.data.nodes[node + this.idField];
  }

  /** Read from the scope's description, since a variable that holds a small integer has no edge. */
  variableNames(context: number): Set<string> {
    const { edges, nodes, strings } = this.data;
    const names = new Set(this.edges(context, 'context').keys());
    const row = (this.edges(context, 'internal').get('scope_info') ?? context) / this.width;
    for (let at = this.firstEdge[row]; at < this.firstEdge[row + 1]; at += 3) {
      names.add(strings[nodes[edges[at + 2] + this.nameField]]);
    }
    return names;
  }

  edges(node: number | undefined, type: 'internal' | 'context'): Map<string, number> {
    const found = new Map<string, number>();
    if (node === undefined) return found;
    const { edges, strings, meta } = this.data;
    const wanted = meta.edge_types[0].indexOf(type);
    const row = node / this.width;
    for (let at = this.firstEdge[row]; at < this.firstEdge[row + 1]; at += 3) {
      if (edges[at] === wanted) found.set(strings[edges[at + 1]], edges[at + 2]);
    }
    return found;
  }
}

/** Reads one of the snapshot's lists of numbers. `JSON.parse` would put them on the heap that is being measured. */
function numbersIn(json: Buffer, name: string, count: number): Uint32Array {
  const numbers = new Uint32Array(count);
  let value = 0;
  for (let at = json.indexOf(`"${name}":[`) + name.length + 4, filled = 0; filled < count; at++) {
    const byte = json[at];
    if (byte >= 48 && byte <= 57) value = value * 10 + byte - 48;
    else if (byte !== 10) {
      numbers[filled++] = value;
      value = 0;
    }
  }
  return numbers;
}

function takeSnapshot(refusal: Refusal): HeapGraph {
  const v8 = builtin('v8');
  if (v8.getHeapStatistics().used_heap_size > MAX_HEAP_MB * 2 ** 20) throw refusal;
  const stream = v8.getHeapSnapshot();
  const chunks: Buffer[] = [];
  for (let chunk = stream.read(); chunk; chunk = stream.read()) chunks.push(chunk);
  stream.destroy();
  const json = Buffer.concat(chunks);
  const { snapshot } = JSON.parse(`${json.toString('utf8', 0, json.lastIndexOf(',', json.indexOf('"nodes":[')))}}`);
  return new HeapGraph({
    meta: snapshot.meta,
    nodes: numbersIn(json, 'nodes', snapshot.node_count * snapshot.meta.node_fields.length),
    edges: numbersIn(json, 'edges', snapshot.edge_count * 3),
    strings: JSON.parse(`{${json.toString('utf8', json.indexOf('"strings":['))}`).strings,
  });
}

function objectById(id: number): { value: unknown } | undefined {
  try {
    const params = { objectId: String(id), objectGroup: 'forkoff' };
    const { result } = inspector().post<HeapProfiler.GetObjectByHeapObjectIdReturnType>(
      'HeapProfiler.getObjectByHeapObjectId',
      params,
    );
    return { value: inspector().valueOf(result) };
  } catch {
    return undefined;
  }
}

function readContexts(graph: HeapGraph, fn: object, snapshot: object): Contexts {
  const { heapSnapshotObjectId } = inspector().post<HeapProfiler.GetHeapObjectIdReturnType>(
    'HeapProfiler.getHeapObjectId',
    { objectId: inspector().idOf(fn) },
  );
  const contexts: Contexts = { snapshot, chain: [] };
  let foundThis = false;
  let context = graph.edges(graph.find(Number(heapSnapshotObjectId)), 'internal').get('context');
  while (context !== undefined) {
    const self = graph.edges(context, 'context').get('this');
    if (self !== undefined && !foundThis) {
      foundThis = true;
      contexts.self = objectById(graph.id(self));
    }
    contexts.chain.push({ id: graph.id(context), names: graph.variableNames(context) });
    context = graph.edges(context, 'internal').get('previous');
  }
  return contexts;
}

let current: { graph: HeapGraph; token: object } | undefined;

/** One snapshot serves a whole capture. */
function snapshotFor(refusal: Refusal): NonNullable<typeof current> {
  if (current) return current;
  current = { graph: takeSnapshot(refusal), token: {} };
  inspector().onRelease(() => {
    current = undefined;
    // V8 tracks every object that moves until it is told to forget the ids.
    inspector().post('HeapProfiler.disable');
  });
  return current;
}

/** Looks up the scopes of `fns` in one snapshot. `refusal` is thrown when the heap is too large for one. */
export function contextsOf(fns: object[], refusal: Refusal): Contexts[] {
  const snapshots = new Set(fns.map((fn) => answers.get(fn)?.snapshot));
  if (snapshots.size > 1 || snapshots.has(undefined)) {
    const { graph, token } = snapshotFor(refusal);
    for (const fn of fns) if (answers.get(fn)?.snapshot !== token) answers.set(fn, readContexts(graph, fn, token));
  }
  return fns.map((fn) => answers.get(fn) as Contexts);
}
