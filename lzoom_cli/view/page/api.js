// The server: its answers, and the messages of its longer work.

export class Refusal extends Error {}
export class Unreachable extends Error {}

function unreachable() {
  throw new Unreachable();
}

async function request(address, options) {
  const response = await fetch(address, options).catch(unreachable);
  return response.ok ? response : unreachable();
}

export async function ask(address, method = "GET") {
  const response = await request(address, { method, signal: AbortSignal.timeout(20_000) });
  return response.json().catch(unreachable);
}

/** Yields each message with its `payload`. Aborting `signal` cancels the work on the server. */
export async function* work(address, sent, signal) {
  const response = await request(address, { method: "POST", body: JSON.stringify(sent), signal });
  const read = exactly(response.body.getReader());
  for (let lengths; (lengths = await read(8)); ) {
    const [head, rest] = new Uint32Array(lengths);
    const message = JSON.parse(new TextDecoder().decode(await read(head)));
    message.payload = await read(rest);
    signal?.throwIfAborted();
    if (message.kind === "error") throw new Refusal(message.text);
    yield message;
  }
}

/** A function that gives the stream's next so many bytes, or null at its end. */
function exactly(reader) {
  let chunk = new Uint8Array();
  return async (count) => {
    const bytes = new Uint8Array(count);
    for (let filled = 0; filled < count; ) {
      if (!chunk.length) chunk = (await reader.read().catch(unreachable)).value;
      if (!chunk) return null;
      const part = chunk.subarray(0, count - filled);
      bytes.set(part, filled);
      filled += part.length;
      chunk = chunk.subarray(part.length);
    }
    return bytes.buffer;
  };
}

export function download(name, blob) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
