// Sends the newest report of a page until the server acknowledges it. It outlives a reload.

const RESEND_MS = 2000;
const LATE_MS = 6000;

class Outbox {
  report = null;

  // `transmit` hands a report to Streamlit, which drops it without a word while disconnected.
  constructor(key, transmit) {
    this.name = `report/${key}`;
    this.transmit = transmit;
    this.leftOver = recall(this.name);
  }

  send(report) {
    if (this.report === null) this.waitingSince = Date.now();
    this.report = { ...report, id: Math.random().toString(36).slice(2) };
    keep(this.name, this.report);
    this.sentAt = 0;
    this.resend();
  }

  resend() {
    if (this.report === null || Date.now() - this.sentAt < RESEND_MS) return;
    this.sentAt = Date.now();
    this.transmit(this.report);
  }

  isLate() {
    return this.report !== null && Date.now() - this.waitingSince > LATE_MS;
  }

  clear() {
    this.report = null;
    keep(this.name, null);
  }
}
