// Web Audio playback. It knows when a sound has ended, which a media element's controls let a rater skip to.

const CROSSFADE_S = 0.005;
let sharedContext = null;

function audioContext() {
  // Without this, the mute switch of an iPhone silences Web Audio.
  if (navigator.audioSession) navigator.audioSession.type = "playback";
  return (sharedContext ??= new AudioContext());
}

// Without a sound device, Firefox's clock never starts. Chromium's runs on, but it lists no output.
const STALLED_MS = 4000;
let clockCheck = null;
let listsNoOutput = false;

function startSound() {
  const context = audioContext();
  context.resume();
  clockCheck ??= { at: Date.now(), time: context.currentTime };
  return context;
}

function isSoundStalled() {
  if (clockCheck && audioContext().currentTime > clockCheck.time) clockCheck = null;
  return clockCheck !== null && Date.now() - clockCheck.at > STALLED_MS;
}

async function lookForOutput() {
  // Other browsers hide their outputs until they may use the microphone.
  if (!("setSinkId" in AudioContext.prototype) || !navigator.mediaDevices) return;
  const devices = await navigator.mediaDevices.enumerateDevices();
  listsNoOutput = !devices.some(({ kind }) => kind === "audiooutput");
}

// Plays one sound at a time, from start to end.
class SinglePlayer {
  slot = null;

  play(slot, buffer, onEnded) {
    const context = startSound();
    this.slot = slot;
    this.startedAt = context.currentTime;
    this.source = new AudioBufferSourceNode(context, { buffer });
    this.source.connect(context.destination);
    this.source.onended = () => {
      this.slot = null;
      onEnded();
    };
    this.source.start();
  }

  share() {
    return (audioContext().currentTime - this.startedAt) / this.source.buffer.duration;
  }

  stop() {
    if (this.slot === null) return;
    this.source.onended = null;
    this.source.stop();
    this.slot = null;
  }
}

// Loops all sounds in step, with one audible. A switch is a short crossfade at the same place in the clip.
class LoopPlayer {
  slot = null;
  voices = [];

  constructor(count) {
    this.listenedS = Array(count).fill(0);
  }

  select(slot, buffers) {
    const context = startSound();
    this.account();
    const at = context.currentTime + 0.02;
    if (this.slot === null) {
      this.startedAt = this.accountedAt = at;
      this.voices = buffers.map((buffer) => {
        const source = new AudioBufferSourceNode(context, { buffer, loop: true });
        const volume = new GainNode(context, { gain: 0 });
        source.connect(volume).connect(context.destination);
        source.start(at);
        return { source, volume };
      });
    }
    this.fadeTo(slot, at);
  }

  // Every voice moves to its target at the same pace, so the gains add up to one throughout a switch.
  fadeTo(slot, at) {
    this.slot = slot;
    this.voices.forEach(({ volume }, index) => volume.gain.setTargetAtTime(+(index === slot), at, CROSSFADE_S));
  }

  account() {
    const now = audioContext().currentTime;
    if (this.slot === null || now < this.accountedAt) return;
    this.listenedS[this.slot] += now - this.accountedAt;
    this.accountedAt = now;
  }

  share() {
    const elapsedS = Math.max(audioContext().currentTime - this.startedAt, 0);
    return (elapsedS / this.voices[0].source.buffer.duration) % 1;
  }

  stop() {
    if (this.slot === null) return;
    this.account();
    const at = audioContext().currentTime + 0.02;
    this.fadeTo(null, at);
    this.voices.forEach(({ source }) => source.stop(at + 10 * CROSSFADE_S));
  }
}
