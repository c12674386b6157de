// Estimates the travel times and the chance of being on time for any layout, from the data of whatif.py.
const STATIONS_TRIED = 3;  // a call goes to the first free station of the nearest three

// Decodes the 16-bit values that `_pack` in whatif.py encoded.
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

// Returns, for each cell and period, the nearest staffed site, its `shortest` time by road, and the three shortest
// blended times. Times are in hundredths of a minute.
function nearestStations(data, pairs, staffed) {
  const periods = data.periods.length, total = pairs.sites.length;
  const isStaffed = new Uint8Array(data.sites.x.length);
  for (const site of staffed) isStaffed[site] = 1;
  const station = new Int32Array(data.pairCounts.length * periods).fill(-1);
  const shortest = new Float32Array(station.length).fill(Infinity);
  const time = new Float32Array(station.length * STATIONS_TRIED).fill(Infinity);
  for (let cell = 0, pair = 0; cell < data.pairCounts.length; cell++) {
    for (const end = pair + data.pairCounts[cell]; pair < end; pair++) {
      if (!isStaffed[pairs.sites[pair]]) continue;
      for (let period = 0; period < periods; period++) {
        const byRoad = pairs.minutes[period * total + pair], entry = cell * periods + period;
        if (byRoad < shortest[entry]) {
          shortest[entry] = byRoad;
          station[entry] = pairs.sites[pair];
        }
        const hundredths = blended(data, byRoad, cell, pairs.sites[pair]), first = entry * STATIONS_TRIED;
        let slot = first + STATIONS_TRIED - 1;
        if (hundredths >= time[slot]) continue;
        for (; slot > first && hundredths < time[slot - 1]; slot--) time[slot] = time[slot - 1];
        time[slot] = hundredths;
      }
    }
  }
  return { time, shortest, station };
}

// Times were rounded up, so half a hundredth comes off.
const toMinutes = (hundredths) => hundredths / 100 - 0.005;

// Interpolates a free unit's chance of being on time. `curve` has a value for each tenth of a minute.
function chanceAt(curve, hundredths) {
  const tenths = Math.max(10 * toMinutes(hundredths), 0), below = Math.floor(tenths);
  return below < curve.length - 1 ? curve[below] + (tenths - below) * (curve[below + 1] - curve[below]) : 0;
}

// Blends a route's hundredths of a minute with the straight line's, as the replay does where the roads are sparse.
function blended(data, hundredths, cell, site) {
  const { share, startupMin, minutesAMetre } = data.straightLine;
  if (!share) return hundredths;
  const metres = Math.hypot(data.cells.x[cell] - data.sites.x[site], data.cells.y[cell] - data.sites.y[site]);
  return hundredths + share * (100 * (startupMin + minutesAMetre * metres) + 0.5 - hundredths);
}

// Returns a layout's figures for the whole city, each district and each cell. `shares` are the weights of the periods.
function summarise(data, nearest, shares) {
  const { busy, onTimeByTenths: curve } = data, { calls, area } = data.cells;
  const rankShares = [1 - busy, busy * (1 - busy), busy * busy], busiest = shares.indexOf(Math.max(...shares));
  const [cellChance, cellMinutes] = [new Float64Array(calls.length), new Float64Array(calls.length)];
  const cellStation = new Int32Array(calls.length);
  const areaOnTime = data.areas.name.map(() => 0), areaCalls = [...areaOnTime];
  let total = 0, reached = 0, minutes = 0, onTime = 0;
  for (let cell = 0; cell < calls.length; cell++) {
    for (let period = 0; period < shares.length; period++) {
      if (!shares[period]) continue;
      const first = (cell * shares.length + period) * STATIONS_TRIED, time = nearest.shortest[cell * shares.length + period];
      const weight = calls[cell] * shares[period];
      for (let rank = 0; rank < STATIONS_TRIED; rank++) cellChance[cell] += shares[period] * rankShares[rank] * chanceAt(curve, nearest.time[first + rank]);
      cellMinutes[cell] += shares[period] * toMinutes(time);
      total += weight;
      if (time === Infinity) continue;
      reached += weight;
      minutes += weight * toMinutes(time);
    }
    onTime += calls[cell] * cellChance[cell];
    if (area[cell] >= 0) {
      areaOnTime[area[cell]] += calls[cell] * cellChance[cell];
      areaCalls[area[cell]] += calls[cell];
    }
    cellStation[cell] = nearest.station[cell * shares.length + busiest];
  }
  const areas = areaOnTime.map((sum, index) => sum / areaCalls[index]);
  return { onTime: onTime / total, mean: minutes / reached, unreached: 1 - reached / total, areas, cellChance, cellMinutes, cellStation };
}

