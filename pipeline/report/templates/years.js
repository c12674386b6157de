// The year slider. The first of `data.years` is now, and the others are the forecast's.
async function followYears(data, changed) {
  const slider = element("year"), { calls, density } = data.cells, { busy } = data;
  const shares = await unpack(data.yearShares);
  slider.oninput = () => {
    const at = Number(slider.value), { name, volume, largest, sites } = data.years[at];
    // Packed as square roots, which keeps the small cells exact enough.
    const own = at ? Array.from(calls, (_, cell) => largest * (shares[(at - 1) * calls.length + cell] / 65000) ** 2) : calls;
    const perCall = density.reduce((a, b) => a + b) * volume;
    Object.assign(data.cells, { calls: own, density: at ? own.map((share) => share * perCall) : density });
    data.busy = Math.min(busy * volume, 0.9);
    element("year-shown").value = slider.ariaValueText = name;
    changed(name, sites);
  };
  slider.ariaValueText = data.years[0].name;
}

