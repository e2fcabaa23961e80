// [[Scopes]] shows neither which scope is which nor a lexical `this`. A heap snapshot shows both, without
// pausing the program, but takes 0.3 s or more: it is the last resort, and its answers are kept.
import type { HeapProfiler } from 'node:inspector';
import { builtin } from '../../common/lazy';
import type { Refusal } from '../refusal';
import { inspector } from './session';

const MAX_HEAP_MB = 200;

export interface Contexts {
  /** Ids from different snapshots cannot be compared. */
  snapshot: object;
  /** The function's scopes, innermost first. */
  chain: { id: number; names: Set<string> }[];
  self?: { value: unknown };
}

interface Snapshot {
  snapshot: { meta: { node_fields: string[]; edge_types: [string[]] } };
  nodes: number[];
  edges: number[];
  strings: string[];
}

const answers = new WeakMap<object, Contexts>();

class HeapGraph {
  private readonly width: number;
  private readonly idField: number;
  private readonly nameField: number;
  private readonly firstEdge: Uint32Array;
  private readonly byId = new Map<number, number>();

  constructor(private readonly data: Snapshot) {
    const fields = data.snapshot.meta.node_fields;
    const countField = fields.indexOf('edge_count');
    this.width = fields.length;
    this.idField = fields.indexOf('id');
    this.nameField = fields.indexOf('name');
    this.firstEdge = new Uint32Array(data.nodes.length / this.width + 1);
    for (let node = 0, row = 0; node < data.nodes.length; node += this.width, row++) {
      this.firstEdge[row + 1] = this.firstEdge[row] + data.nodes[node + countField] * 3;
      this.byId.set(data.nodes[node + this.idField], node);
    }
  }

  find(id: number): number | undefined {
    return this.byId.get(id);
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
    const { edges, strings, snapshot } = this.data;
    const wanted = snapshot.meta.edge_types[0].indexOf(type);
    const row = node / this.width;
    for (let at = this.firstEdge[row]; at < this.firstEdge[row + 1]; at += 3) {
      if (edges[at] === wanted) found.set(strings[edges[at + 1]], edges[at + 2]);
    }
    return found;
  }
}

function takeSnapshot(refusal: Refusal): HeapGraph {
  const v8 = builtin('v8');
  if (v8.getHeapStatistics().used_heap_size > MAX_HEAP_MB * 2 ** 20) throw refusal;
  const stream = v8.getHeapSnapshot();
  const chunks: Buffer[] = [];
  for (let chunk = stream.read(); chunk; chunk = stream.read()) chunks.push(chunk);
  stream.destroy();
  return new HeapGraph(JSON.parse(Buffer.concat(chunks).toString()));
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

/** Looks up the scopes of `fns` in one snapshot. `refusal` is thrown when the heap is too large for one. */
export function contextsOf(fns: object[], refusal: Refusal, alsoLearn: object[] = []): Contexts[] {
  const snapshots = new Set(fns.map((fn) => answers.get(fn)?.snapshot));
  if (snapshots.size > 1 || snapshots.has(undefined)) {
    const graph = takeSnapshot(refusal);
    const snapshot = {};
    for (const fn of new Set([...fns, ...alsoLearn])) answers.set(fn, readContexts(graph, fn, snapshot));
    // V8 tracks every object that moves until it is told to forget the ids.
    inspector().post('HeapProfiler.disable');
  }
  return fns.map((fn) => answers.get(fn) as Contexts);
}
