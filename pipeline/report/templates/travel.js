"use strict";
// Travel times for any layout. The reverse of whatif.py's packing, and its layout_figures.

async function unpack(text) {
  const characters = atob(text), packed = new Uint8Array(characters.length);
  for (let i = 0; i < packed.length; i++) packed[i] = characters.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Uint16Array(bytes.length / 2);
  for (let i = 0, value = 0; i < values.length; i++) {
    values[i] = value + bytes[i] + 256 * bytes[values.length + i] - 128;
    value = values[i];
  }
  return values;
}

// For each cell and period: the nearest open site, and its time in hundredths of a minute.
function nearestStations(data, pairs, open) {
  const periods = data.periods.length, total = pairs.sites.length;
  const isOpen = new Uint8Array(data.sites.x.length);
  for (const site of open) isOpen[site] = 1;
  const time = new Float64Array(data.pairCounts.length * periods).fill(Infinity);
  const station = new Int32Array(time.length).fill(-1);
  let pair = 0;
  data.pairCounts.forEach((count, cell) => {
    for (const end = pair + count; pair < end; pair++) {
      if (!isOpen[pairs.sites[pair]]) continue;
      for (let period = 0, at = cell * periods; period < periods; period++, at++) {
        if (pairs.minutes[period * total + pair] < time[at]) {
          time[at] = pairs.minutes[period * total + pair];
          station[at] = pairs.sites[pair];
        }
      }
    }
  });
  return { time, station };
}

// Times were rounded up, so half a hundredth comes off.
const toMinutes = (hundredths) => hundredths / 100 - 0.005;

function summarise(data, nearest, shares) {
  const byTime = new Float64Array(65536), cellMinutes = [];
  let total = 0, reached = 0, within = 0, sum = 0;
  data.cells.demand.forEach((demand, cell) => {
    let minutes = 0;
    shares.forEach((share, period) => {
      if (!share) return;
      const time = nearest.time[cell * shares.length + period], weight = demand * share;
      minutes += share * toMinutes(time);
      total += weight;
      if (time === Infinity) return;
      reached += weight;
      sum += weight * toMinutes(time);
      byTime[time] += weight;
      if (time <= 100 * data.standard + 1e-6) within += weight;
    });
    cellMinutes.push(minutes);
  });
  let left = 0.9 * total;
  const p90 = byTime.findIndex((weight) => (left -= weight) <= 0);
  return {
    within: within / total,
    mean: sum / reached,
    p90: p90 < 0 ? Infinity : toMinutes(p90),
    unreached: 1 - reached / total,
    cellMinutes,
  };
}

