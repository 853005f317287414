// Faults that a rehearsal can plant.
const faultBoxes = [...byId("practice").querySelectorAll("input")];
let plantedAt = -Infinity;

// An answer that was asked for before the latest click would undo it.
function showFaults(faults, askedAt) {
  if (askedAt > plantedAt) for (const box of faultBoxes) box.checked = faults.includes(box.value);
}

byId("practice").onchange = attempt(async () => {
  plantedAt = Infinity;
  try {
    await post("faults", { faults: faultBoxes.filter(box => box.checked).map(box => box.value) });
  } finally {
    plantedAt = performance.now();
  }
});
