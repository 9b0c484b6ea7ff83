// Red and amber are kept for trouble, so no shard has them.
export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --text: #1b2230; --faint: #566074; --line: #dadee6; --track: #eceef3;
  --good: #17703c; --good-tint: #e4f5ea; --warning: #8a5200; --warning-tint: #fff2d2;
  --error: #b71c1c; --error-tint: #fde9e7; --info: #47536b; --info-tint: #eceef3;
  --c0: #2762cf; --c1: #0b7a75; --c2: #7a46c4; --c3: #4f7417; --c4: #a63a8e; --c5: #46627f;
}
@media screen and (prefers-color-scheme: dark) {
  :root {
    --page: #11151c; --card: #1a202a; --text: #e5e9f0; --faint: #a0aabb; --line: #333c4b; --track: #272f3c;
    --good: #63d18f; --good-tint: #14301f; --warning: #f4bd55; --warning-tint: #382b10;
    --error: #ff8f87; --error-tint: #401c1c; --info: #b4bfd3; --info-tint: #272f3c;
    --c0: #7fadff; --c1: #4cc7bd; --c2: #b99af5; --c3: #a0c765; --c4: #e593d2; --c5: #98b2cc;
  }
}
.colour-0 { --shard: var(--c0) } .colour-1 { --shard: var(--c1) } .colour-2 { --shard: var(--c2) }
.colour-3 { --shard: var(--c3) } .colour-4 { --shard: var(--c4) } .colour-5 { --shard: var(--c5) }
.no-shard { --shard: var(--faint) }
.good { --tone: var(--good); --tint: var(--good-tint) }
.warning { --tone: var(--warning); --tint: var(--warning-tint) }
.error { --tone: var(--error); --tint: var(--error-tint) }
.info { --tone: var(--info); --tint: var(--info-tint) }

* { box-sizing: border-box; margin: 0; padding: 0; min-width: 0 }
body {
  max-width: 1180px; margin: auto; padding: 20px clamp(12px, 3vw, 28px); background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', sans-serif;
  font-variant-numeric: tabular-nums; overflow-wrap: anywhere; print-color-adjust: exact;
}
a { color: inherit }
code { font: 13px/1.45 ui-monospace, Menlo, Consolas, 'Liberation Mono', monospace }
small { color: var(--faint); font-size: 12px; font-weight: 400 }
header { display: flex; flex-wrap: wrap; gap: 0 18px; margin-bottom: 12px; color: var(--faint) }
header b { color: var(--text) }
header time { margin-left: auto }
footer { margin-top: 28px; color: var(--faint); font-size: 12px }
nav { display: flex; flex-wrap: wrap; justify-content: flex-end; gap: 0 18px; margin: 8px 2px -22px; color: var(--faint); font-size: 13px }
nav a { position: relative }
section { margin-top: 26px }
h2 { margin-bottom: 8px; font-size: 17px }
h3, h4 { font-size: 14px }
.lead { margin: -6px 0 10px; color: var(--faint) }
.card, .finding, .domain, .totals, table { border: 1px solid var(--line); border-radius: 8px; background: var(--card) }
.card { padding: 14px 14px 8px }

.icon { flex: none; fill: var(--tone) }
.icon .mark { fill: none; stroke: var(--card); stroke-width: 1.8; stroke-linecap: round; stroke-linejoin: round }
.status { display: inline-flex; align-items: baseline; gap: 6px; color: var(--tone); font-weight: 600 }
.status .icon { position: relative; top: 2px }

.verdict {
  display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 4px 16px; padding: 14px 16px;
  border: 1px solid var(--tone); border-radius: 8px; background: var(--tint); color: var(--tone);
}
h1 { display: flex; align-items: center; gap: 12px; font-size: 22px; line-height: 1.25 }
h1 .icon { width: 26px; height: 26px }
.verdict a span { text-decoration: underline }
.totals { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 10px 32px; margin-top: 10px; padding: 12px 16px }
dt { color: var(--faint); font-size: 12px }
dd { color: var(--tone, inherit); font-size: 20px; font-weight: 600 }
dd .icon { margin-right: 6px }

.finding { display: grid; grid-template-columns: 190px 1fr; gap: 6px 14px; margin-top: 8px; padding: 12px 14px; border-left: 4px solid var(--tone) }
.finding h3 code { display: block; font-weight: 400 }
.notice + *, details .notice { margin-top: 10px; padding-top: 10px; border-top: 1px solid var(--line) }
.remedy { margin-top: 4px; color: var(--faint) }
.remedy code {
  display: block; width: fit-content; margin-top: 3px; padding: 4px 9px; border-radius: 5px;
  background: var(--track); color: var(--text); white-space: pre-wrap; user-select: all;
}
summary { cursor: pointer; font-weight: 600 }

.badge {
  display: inline-block; flex: none; min-width: 26px; padding: 0 3px; border: 2px solid var(--shard); border-radius: 5px;
  background: var(--shard); color: var(--card); font-size: 12px; font-weight: 700; line-height: 18px;
  text-align: center; text-decoration: none; white-space: nowrap;
}
.badge.replica { border-radius: 11px; background: var(--card); color: var(--shard) }

.domains { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 290px), 1fr)); gap: 10px }
.domains.many { grid-template-columns: repeat(auto-fill, minmax(134px, 1fr)); gap: 6px }
.domain { padding: 10px 12px; overflow: hidden }
.many .domain { padding: 6px 8px }
.domain.warning, .domain.error { border-color: var(--tone); box-shadow: 0 0 0 1px var(--tone) }
.hostname { display: block }
.outage { display: grid; margin-bottom: 8px; color: var(--faint); font-size: 13px }
.many .outage { margin-bottom: 2px; font-size: 12px }
.many .domain.warning, .many .domain.error { grid-column: span 2 }
.many .outage > :not(.status) { display: none }
.legend { white-space: nowrap }
.hosts { display: flex; flex-wrap: wrap; column-gap: 14px }
.host { display: flex; flex: 1 1 auto; flex-wrap: wrap; align-items: center; gap: 0 8px; padding: 3px 0; border-top: 1px solid var(--line) }
.host h4 { min-width: 7em; font-size: 13px; font-weight: 400 }
.members { display: flex; flex-wrap: wrap; gap: 3px; list-style: none }
.member { display: flex; flex-wrap: wrap; align-items: center; gap: 5px; padding: 2px 5px 2px 2px; border: 1px solid transparent; border-radius: 7px; font-size: 13px }
.compact .member:not(.warning, .error) { padding: 2px 0 }
.member.warning, .member.error { border-color: var(--tone); background: var(--tint) }
.member.error { border-style: dashed }
.member b { color: var(--tone); font-size: 12px; white-space: nowrap }

.slots, .bar, .axis { display: block; width: 100% }
.slots { border-radius: 2px; background: var(--track) }
.slots path { fill: var(--shard); stroke: var(--shard); stroke-width: .5px; vector-effect: non-scaling-stroke }
.band .slots { height: 44px; border-radius: 4px; background: repeating-linear-gradient(135deg, var(--error) 0 2px, var(--error-tint) 2px 7px) }
.band path { stroke: none; shape-rendering: crispEdges }
.parted path { stroke: var(--card); stroke-width: 1px }
.band .dead { fill-opacity: .72 }
.band text { fill: var(--card); font-size: 12px; font-weight: 700; text-anchor: middle; dominant-baseline: central; pointer-events: none }
.axis line { stroke: var(--faint) }
.axis text { fill: var(--faint); font-size: 12px }
.lane { --shard: var(--tone); margin: 8px 0 }
.lane path { stroke-width: 4px }
.lane p { margin-bottom: 3px }
.overview { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 270px), 1fr)); gap: 10px 28px; margin-bottom: 10px }
figcaption { margin-bottom: 6px }
.columns { display: block; overflow: visible }
.columns rect { fill: var(--c0) }
.columns text { fill: var(--faint); font-size: 12px; text-anchor: middle }
.columns .unknown { fill: var(--error); font-weight: 700 }

table { width: 100%; border-spacing: 0; table-layout: fixed; overflow: hidden }
th, td { padding: 5px 12px; font-weight: 400; text-align: left }
thead th { color: var(--faint); font-size: 12px; font-weight: 600 }
.shards tbody tr:first-child > *, .keys tbody tr > * { border-top: 1px solid var(--line) }
.shards thead th:first-child { width: 37% }
.shards thead th:nth-child(2) { width: 14% }
.shards thead th:last-child { width: 14% }
.shards .replica > * { padding-top: 0 }
.keys thead th { width: 8% } .keys thead [data-label=Type] { width: 13% } .keys thead th:first-child { width: 45% } .keys thead th:last-child { width: 26% }
.keys tbody th { overflow: hidden; white-space: pre-wrap }
tbody:target { background: var(--track) }
.group { color: var(--faint); font-weight: 600 }
.node { display: flex; align-items: baseline; gap: 8px }
.measure { display: flex; align-items: center; gap: 8px }
th, td { --figure: 60px }
[data-label=Keys] { --figure: 82px }
.figure, .shards thead th + th span, .keys thead th:last-child span {
  display: inline-block; flex: none; min-width: var(--figure); text-align: right; white-space: nowrap;
}
.zone { display: inline-block; max-width: 14em; overflow: hidden; text-overflow: ellipsis; vertical-align: bottom; white-space: nowrap }
.bar { border-left: 1px solid var(--faint); fill: var(--shard) }
.replica .bar { fill-opacity: .5 }
.limit { display: block; line-height: 1.3 }

@media (max-width: 1040px) { .if-wide { display: none } }
@media (max-width: 860px) {
  header time { margin-left: 0 }
  nav { justify-content: flex-start; margin-bottom: -10px }
  .totals { display: grid; grid-template-columns: repeat(auto-fit, minmax(128px, 1fr)); gap: 8px }
  h1, dd { font-size: 17px }
  .finding { grid-template-columns: 1fr }
  .finding h3 code { display: inline; margin-left: 6px }
  thead, td:empty { display: none }
  table, tbody { display: block }
  tr { display: grid; grid-template-columns: repeat(3, 1fr); gap: 2px 12px; padding: 7px 12px }
  tbody + tbody, .keys tr + tr { border-top: 1px solid var(--line) }
  table.shards tbody tr:nth-child(n) > *, table.keys tbody tr > * { padding: 0; border: 0 }
  tbody th, .absent, .group, .keys td:last-child { grid-column: 1 / -1 }
  td[data-label]::before { content: attr(data-label) ' '; color: var(--faint); font-size: 12px }
  .shards .replica [data-label=Keys] { grid-column: 1 }
  .shards .primary [data-label=Slots] { order: 1 }
  .shards .measure { display: block }
  .shards .figure { text-align: left }
  .limit { margin: 2px 0 0 }
}
@media print { nav { display: none } tbody, .finding, .card { break-inside: avoid } h2, .lead { break-after: avoid } }
`;
