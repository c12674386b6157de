"use strict";
// Travel times and chances for any layout: the reverse of whatif.py's packing, and the estimate of an edit.
const TRIED = 3;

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

// For each cell and period: the nearest open site, and the nearest three times in hundredths of a minute.
function nearestStations(data, pairs, open) {
  const periods = data.periods.length, total = pairs.sites.length;
  const answers = new Uint8Array(data.sites.x.length);
  for (const site of open) answers[site] = 1;
  for (const site of data.unstaffed) answers[site] = 0;
  const station = new Int32Array(data.pairCounts.length * periods).fill(-1);
  const time = new Float32Array(station.length * TRIED).fill(Infinity);
  for (let cell = 0, pair = 0; cell < data.pairCounts.length; cell++) {
    for (const end = pair + data.pairCounts[cell]; pair < end; pair++) {
      if (!answers[pairs.sites[pair]]) continue;
      for (let period = 0; period < periods; period++) {
        const own = pairs.minutes[period * total + pair], first = (cell * periods + period) * TRIED;
        let at = first + TRIED - 1;
        if (own >= time[at]) continue;
        for (; at > first && own < time[at - 1]; at--) time[at] = time[at - 1];
        time[at] = own;
        if (at === first) station[cell * periods + period] = pairs.sites[pair];
      }
    }
  }
  return { time, station };
}

// Times were rounded up, so half a hundredth comes off.
const toMinutes = (hundredths) => hundredths / 100 - 0.005;

function chanceAt(curve, hundredths) {
  const tenths = Math.max(10 * toMinutes(hundredths), 0), below = Math.floor(tenths);
  return below < curve.length - 1 ? curve[below] + (tenths - below) * (curve[below + 1] - curve[below]) : 0;
}

// `shares` weigh the periods.
function summarise(data, nearest, shares) {
  const { busy, onTimeByTenths: curve } = data, { calls } = data.cells;
  const answering = [1 - busy, busy * (1 - busy), busy * busy], busiest = shares.indexOf(Math.max(...shares));
  const [cellChance, cellMinutes] = [new Float64Array(calls.length), new Float64Array(calls.length)];
  const cellStation = new Int32Array(calls.length);
  let total = 0, reached = 0, within = 0, minutes = 0, onTime = 0;
  for (let cell = 0; cell < calls.length; cell++) {
    for (let period = 0; period < shares.length; period++) {
      if (!shares[period]) continue;
      const first = (cell * shares.length + period) * TRIED, time = nearest.time[first];
      const weight = calls[cell] * shares[period];
      for (let rank = 0; rank < TRIED; rank++) cellChance[cell] += shares[period] * answering[rank] * chanceAt(curve, nearest.time[first + rank]);
      cellMinutes[cell] += shares[period] * toMinutes(time);
      total += weight;
      if (time === Infinity) continue;
      reached += weight;
      minutes += weight * toMinutes(time);
      if (time <= 100 * data.standard + 1e-6) within += weight;
    }
    onTime += calls[cell] * cellChance[cell];
    cellStation[cell] = nearest.station[cell * shares.length + busiest];
  }
  return { onTime: onTime / total, within: within / total, mean: minutes / reached, unreached: 1 - reached / total, cellChance, cellMinutes, cellStation };
}

