// Finds the minutes of driving from the nearest station of any layout, from the data of whatif.py.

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

// Returns each cell's `minutes` from the nearest of the `staffed` sites, and which `station` that is in the period with the
// largest share. `shares` are the weights of the periods. A cell out of reach has Infinity and -1.
function drivingTimes(data, pairs, staffed, shares) {
  const cells = data.pairCounts.length, total = pairs.sites.length, busiest = shares.indexOf(Math.max(...shares));
  const isStaffed = new Uint8Array(data.sites.x.length), shortest = new Float64Array(shares.length);
  for (const site of staffed) isStaffed[site] = 1;
  const minutes = new Float64Array(cells), station = new Int32Array(cells).fill(-1);
  for (let cell = 0, pair = 0; cell < cells; cell++) {
    shortest.fill(Infinity);
    for (const end = pair + data.pairCounts[cell]; pair < end; pair++) {
      if (!isStaffed[pairs.sites[pair]]) continue;
      for (let period = 0; period < shares.length; period++) {
        const hundredths = pairs.minutes[period * total + pair];
        if (hundredths >= shortest[period]) continue;
        shortest[period] = hundredths;
        if (period === busiest) station[cell] = pairs.sites[pair];
      }
    }
    for (let period = 0; period < shares.length; period++) if (shares[period]) minutes[cell] += (shares[period] * shortest[period]) / 100;
  }
  return { minutes, station };
}

// Returns how many minutes longer the drive to a cell is `now` than `before`. It is 0 where neither reaches the cell.
const minutesLonger = (now, before, cell) => now.minutes[cell] - before.minutes[cell] || 0;
