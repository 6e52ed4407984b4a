// Walks the tree, dumps a rank and runs a diagnosis, with types from openapi-typescript.

import createClient from "openapi-fetch";
import type { components, paths } from "./api.js";

const token = process.env.MESH_ADMIN_TOKEN;
const client = createClient<paths>({
  baseUrl: process.env.MESH_ADMIN_ADDR || "http://127.0.0.1:1729",
  headers: token ? { Authorization: `Bearer ${token}` } : {},
});

/** Throws unless the call succeeded. */
function must<T>({ data, error }: { data?: T; error?: components["schemas"]["ApiErrorEnvelope"] }): T {
  if (data === undefined) {
    throw new Error(error?.error ? `${error.error.code}: ${error.error.message}` : "the answer is not a gateway's");
  }
  return data;
}

/** Prints the hosts and procs at and below a node, and returns the references of the ranks. */
async function walk(reference: string): Promise<string[]> {
  const node = must(await client.GET("/v1/{reference}", { params: { path: { reference } } }));
  const { Host: host, Proc: proc } = node.properties;
  if (proc) {
    console.log(`  proc ${proc.proc_name}`);
    return proc.rank === undefined ? [] : [node.identity];
  }
  if (host) {
    console.log(`host ${host.name} is ${host.status}`);
  }
  const ranks: string[] = [];
  for (const child of node.children) {
    ranks.push(...(await walk(child)));
  }
  return ranks;
}

async function dump(proc: string): Promise<void> {
  const result = must(await client.GET("/v1/pyspy/{proc_reference}", { params: { path: { proc_reference: proc } } }));
  if (!result.Ok) {
    console.log(`no dump: ${result.Failed?.message ?? "the host has no py-spy"}`);
    return;
  }
  for (const thread of result.Ok.stack_traces) {
    console.log(`thread ${thread.thread_id}`);
    for (const frame of thread.frames) {
      console.log(`  ${frame.name} (${frame.filename}:${frame.line})`);
    }
  }
}

const [firstRank] = await walk("root");
if (firstRank) {
  await dump(firstRank);
}
const diagnosis = must(await client.POST("/v1/diagnose"));
console.log(`${diagnosis.verdict}: ${diagnosis.summary}`);
for (const { component, location } of diagnosis.root_causes) {
  if (location) {
    console.log(`  ${component} at ${location.file}:${location.line}`);
  }
}
