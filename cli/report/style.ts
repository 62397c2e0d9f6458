import type { Html } from './html.ts';

export const STYLE: Html = {
  markup: `
body { margin: 0 auto; max-width: 60rem; padding: 1.5rem 1rem 3rem; font: 15px/1.45 system-ui, sans-serif; color: #1b222c; background: #fff; }
h1 { margin: 0; font-size: 1.7rem; }
h2 { margin: 2.2rem 0 .3rem; font-size: 1.15rem; break-after: avoid; }
p { margin: .3rem 0 .7rem; }
a { color: #1f4e8c; text-underline-offset: .15em; }
bdi { overflow-wrap: anywhere; }
.note, small, .zero, dt, thead { color: #4a5361; }
.note { break-after: avoid; }
small { display: block; font-size: .8rem; font-weight: 400; }
.alert { margin: 1rem 0; padding: .5rem .8rem; border: 2px solid #a3261b; border-radius: 6px; overflow-wrap: anywhere; }
.scorecard { display: grid; grid-template-columns: repeat(6, 1fr); gap: .6rem; margin: 1rem 0; }
.scorecard div { padding: .6rem .7rem; border: 1px solid #c9cfd8; border-radius: 6px; }
dd { margin: 0; font-size: 1.7rem; font-weight: 650; line-height: 1.25; }
dd a { text-decoration-thickness: 1px; }
.late, .late a { color: #a3261b; font-weight: 700; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .45rem; border-bottom: 1px solid #e0e4ea; text-align: left; vertical-align: top; }
thead th { border-bottom: 2px solid #c9cfd8; font-size: .85rem; vertical-align: bottom; }
tbody th { font-weight: 400; }
tr, .counts tbody, svg { break-inside: avoid; }
.counts td, .counts thead th + th { width: 12%; text-align: right; }
.counts tbody tr:not(.total) th { padding-left: 1.3rem; }
.total { background: #f2f4f7; }
.total, .total th { font-weight: 650; }
.findings td + td { width: 17%; }
.day { white-space: nowrap; }
summary { margin: .6rem 0; color: #1f4e8c; cursor: pointer; }
svg { display: block; width: 100%; height: auto; margin-bottom: .6rem; }
.narrow { display: none; }
@media screen and (max-width: 52rem) { .scorecard { grid-template-columns: repeat(3, 1fr); } }
@media screen and (max-width: 36rem) {
  body { padding: 1rem .7rem 2rem; font-size: 14px; }
  .scorecard { grid-template-columns: repeat(2, 1fr); }
  th, td { padding: .35rem .2rem; }
  thead th { font-size: .75rem; }
  .findings td + td { width: 27%; }
  /* A name gets a line of its own, above its figures. */
  .counts tr { display: grid; grid-template-columns: 1.3fr repeat(5, 1fr); border-bottom: 1px solid #e0e4ea; font-size: .8rem; }
  .counts tbody tr:not(.total) th { overflow: hidden; text-overflow: ellipsis; }
  .counts td, .counts td a { font-weight: 400; }
  .counts tr > * { width: auto !important; min-width: 0; padding-inline: .1rem !important; border: 0; }
  .counts thead th { align-self: end; font-size: .7rem; font-weight: 400; word-spacing: 100vw; }
  .total th { grid-column: 1 / -1; padding-bottom: 0; }
  .total th + td { grid-column: 2; }
  .wide { display: none; }
  .narrow { display: block; }
}
@media print {
  body { max-width: none; padding: 0; font-size: 10pt; }
  a { color: inherit; text-decoration: none; }
  .scorecard { grid-template-columns: repeat(3, 1fr); }
  dd { font-size: 16pt; }
  details:not([open]) summary { color: #4a5361; list-style: none; }
  details:not([open]) summary::after { content: " (not printed unless opened)"; }
}
`,
};
