// The microphone's level, as a bar and in words.
function showMicrophone(microphone) {
  byId("level").value = microphone ? microphone.peak_dbfs : -70;
  setText("sound", !microphone ? "No microphone" : microphone.peak_dbfs <= -100 ? "Silent: is it muted?"
    : `${microphone.rms_dbfs.toFixed(0)} dB of full scale, peak ${microphone.peak_dbfs.toFixed(0)}`
      + (microphone.peak_dbfs > -1 ? ": clipping, turn it down" : microphone.peak_dbfs > -6 ? ": too loud" : ""));
}
