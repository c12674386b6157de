// Connects the year slider, which rescales the calls in `data` and then calls `onChange` with that year's record.
// The first of `data.years` is now, and the others are the forecast's years.
async function connectYearSlider(data, onChange) {
  const slider = element("year"), { calls, density } = data.cells, { busy } = data;
  const shares = await unpack(data.yearShares);
  slider.oninput = () => {
    const year = Number(slider.value), { name, volume, largest } = data.years[year];
    // The shares are packed as square roots, which keeps the small cells exact enough.
    const yearCalls = year ? Array.from(calls, (_, cell) => largest * (shares[(year - 1) * calls.length + cell] / 65000) ** 2) : calls;
    const perCall = density.reduce((a, b) => a + b) * volume;
    Object.assign(data.cells, { calls: yearCalls, density: year ? yearCalls.map((share) => share * perCall) : density });
    data.busy = Math.min(busy * volume, 0.9);
    element("year-shown").value = slider.ariaValueText = name;
    onChange(data.years[year]);
  };
  slider.value = 0;  // Firefox would keep it from before a reload
  slider.ariaValueText = data.years[0].name;
}
