// Downloads of sounds. They outlive a page, so that the next trial's are there when it opens.

const RETRY_MS = 1500;
const downloads = new Map();
let format = "flac";

function keepOnly(urls) {
  for (const url of downloads.keys()) if (!urls.includes(url)) downloads.delete(url);
}

const shareLoaded = (url) => downloads.get(url)?.share ?? 0;

function download(url) {
  if (!downloads.has(url)) {
    const entry = { share: 0, format };
    downloads.set(url, entry);
    entry.bytes = fetchWhileWanted(url, entry);
  }
  return downloads.get(url);
}

async function fetchWhileWanted(url, entry) {
  while (downloads.get(url) === entry) {
    try {
      const response = await fetch(`${url}?format=${entry.format}`);
      if (response.ok) return await readWithProgress(response, entry);
    } catch {
      // The connection is down: try again.
    }
    await new Promise((resume) => setTimeout(resume, RETRY_MS));
  }
  return null;
}

async function readWithProgress(response, entry) {
  const [reader, chunks] = [response.body.getReader(), []];
  const total = Number(response.headers.get("Content-Length")) || Infinity;
  let count = 0;
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    chunks.push(part.value);
    count += part.value.length;
    entry.share = Math.min(count / total, 1);
  }
  return new Blob(chunks);
}

async function loadSound(url) {
  const entry = download(url);
  const bytes = await entry.bytes;
  try {
    return bytes && (await audioContext().decodeAudioData(await bytes.arrayBuffer()));
  } catch {
    // Some browsers have no decoder for FLAC.
    format = "wav";
    if (entry.format === "wav") await new Promise((resume) => setTimeout(resume, RETRY_MS));
    return downloads.get(url) === entry && downloads.delete(url) ? loadSound(url) : null;
  }
}

// Two at a time fill the line, and leave room for the rater's answers.
function loadAhead(urls) {
  const waiting = [...urls];
  const page = shown;
  async function next() {
    while (waiting.length && shown === page) await download(waiting.shift()).bytes;
  }
  next();
  next();
}
