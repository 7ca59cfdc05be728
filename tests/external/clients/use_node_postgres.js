// @ts-check
// Uses node-postgres against the socket directory given, and leaves three notes.
"use strict";

const assert = require("node:assert/strict");
const { Client } = require("pg");

/**
 * @param {string} host
 * @returns {Promise<void>}
 */
async function main(host) {
  const client = new Client({ host, user: "postgres" });
  await client.connect();
  await client.query("create table note (id serial primary key, at timestamptz, body json, raw bytea)");
  const note = { at: new Date(1e12), body: { a: [1] }, raw: Buffer.from([0, 255]) };
  const text = "insert into note (at, body, raw) values ($1, $2, $3) returning *";
  for (const id of [1, 2, 3]) {
    const added = await client.query({ name: "add", text, values: Object.values(note) });
    assert.deepEqual(added.rows, [{ id, ...note }]);
  }
  await client.query("begin");
  const deleted = await client.query("delete from note where id = any($1)", [[1, 2]]);
  assert.equal(deleted.rowCount, 2);
  await assert.rejects(client.query("insert into note (id) values ($1)", [3]), { code: "23505" });
  await client.query("rollback");
  await client.end();
}

main(process.argv[2]);
