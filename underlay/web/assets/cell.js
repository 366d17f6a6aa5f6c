"use strict";

function drawCell({ summary: { users, channels }, positions }) {
  const placed = users.filter((user) => positions.users[user.id - 1]);
  byId("cell").parentElement.hidden = placed.length === 0;
  if (placed.length === 0) return;
  const points = (name, places, marker) => {
    const spots = new Map(); // those who stand together share a label
    for (const [text, place] of places) spots.set(String(place), [place, [...(spots.get(String(place))?.[1] ?? []), text]]);
    const all = [...spots.values()];
    return {
      name, marker, mode: all.length > 24 ? "markers" : "markers+text", textposition: "top center", cliponaxis: false,
      x: all.map(([place]) => place[0]), y: all.map(([place]) => place[1]),
      text: all.map(([, texts]) => texts.slice(0, 3).join(", ") + (texts.length > 3 ? ", …" : "")),
      hovertemplate: "%{text}: %{x} m, %{y} m<extra></extra>",
    };
  };
  const ofUsers = (isMissed) => placed.filter((user) => (user.verdict === "missed") === isMissed)
    .map((user) => [labelOf(user), positions.users[user.id - 1]]);
  const receivers = channels.filter(({ id }) => positions.channels[id - 1])
    .map(({ id }) => [`channel ${id}`, positions.channels[id - 1]]);
  draw("cell", [
    points("base station", [["", [0, 0]]], { symbol: "triangle-up", size: 15, color: INK }),
    points("primary receiver", receivers, { symbol: "diamond", size: 13, color: PALETTE[1] }),
    points("user", ofUsers(false), { size: 10, color: PALETTE[0] }),
    points("user who misses a bound", ofUsers(true), { size: 10, color: BAD }),
  ], { showlegend: true, xaxis: titled("m"), yaxis: { ...titled("m"), rangemode: "normal", scaleanchor: "x" } });
}
