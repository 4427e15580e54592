//! Plots a run over time, as one SVG. Its panels share a time axis, and are shaded wherever a fault
//! was on. All lengths are in pixels.

use std::ops::Range;

use super::axis::Axis;
use super::markup::{Escaped, push_line, verdict_class};
use crate::load::measurements::{InjectedFault, Latency, Sample};
use crate::load::outcome::Outcome;
use crate::load::units;

/// The style sheet that is embedded in the SVG.
const STYLE: &str = include_str!("plots.css");

/// The width of the whole image.
const WIDTH: f64 = 900.0;

/// The space between the edge of the image and its contents.
const MARGIN: f64 = 20.0;

/// The x coordinate of the start of the run. The labels of the vertical axes are to its left.
const LEFT: f64 = 100.0;

/// The x coordinate of the end of the run.
const RIGHT: f64 = WIDTH - MARGIN - 4.0;

/// The height of a panel's plotting area, without its heading.
const PANEL_HEIGHT: f64 = 104.0;

/// The height of one backend's plot of reads.
const BACKEND_ROW_HEIGHT: f64 = 30.0;

/// The approximate width of a letter. SVG cannot measure text, so this decides whether a label fits.
const LETTER_WIDTH: f64 = 6.6;

/// Rates are computed over at least this long. The last sample of a run can be very short, and one
/// request in it would otherwise be drawn as a spike.
const MIN_SAMPLE_SECONDS: f64 = 0.1;

/// The plots alone, for a page that has a heading of its own.
pub fn embedded(outcome: &Outcome) -> String {
    Canvas::new(outcome).draw()
}

/// The plots under a caption, for a file of their own.
pub fn standalone(outcome: &Outcome) -> String {
    let mut canvas = Canvas::new(outcome);
    canvas.caption();
    canvas.draw()
}

/// An SVG that is being drawn from top to bottom.
struct Canvas<'a> {
    outcome: &'a Outcome,
    time: Axis,
    /// The elements that have been drawn so far.
    body: String,
    /// The y coordinate at which the next part begins.
    y: f64,
}

/// One line in a plot.
struct Series {
    /// Its name in the legend. A series with an empty name is left out of the legend.
    name: &'static str,
    /// The CSS class that gives it its colour.
    class: &'static str,
    /// A value for each sample. The line has a gap where a value is `None`.
    values: Vec<Option<f64>>,
    /// Whether the area under the line is coloured.
    filled: bool,
}

/// A coloured square in a legend, and what its colour means.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LegendEntry {
    name: &'static str,
    class: &'static str,
}

impl<'a> Canvas<'a> {
    fn new(outcome: &'a Outcome) -> Self {
        Self { outcome, time: Axis::time(outcome.seconds), body: String::new(), y: 0.0 }
    }

    /// Draws every panel, and returns the finished SVG.
    fn draw(mut self) -> String {
        self.throughput_panel();
        self.latency_panel();
        self.failures_panel();
        self.backend_rows();
        self.time_labels();

        let label = Escaped(self.outcome.headline());
        let height = self.y + MARGIN;
        let body = self.body;
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' class='plots' role='img' \
             width='{WIDTH}' height='{height}' viewBox='0 0 {WIDTH} {height}' \
             aria-label='{label}, plotted over time'>\n\
             <style>\n{STYLE}</style>\n\
             <rect class='card' x='.5' y='.5' width='{}' height='{}' rx='10'/>\n{body}</svg>\n",
            WIDTH - 1.0,
            height - 1.0
        )
    }

    fn caption(&mut self) {
        let outcome = self.outcome;
        self.y = 34.0;
        self.text("caption", MARGIN, self.y, &outcome.headline());

        let class = format!("verdict end {}", verdict_class(outcome.passed));
        let verdict = format!("{}: {}", outcome.verdict(), outcome.failure_summary());
        self.text(&class, RIGHT, self.y, &verdict);

        let mut facts = format!("{} requests", units::count(outcome.counts.requests));
        if let Some(latency) = outcome.latency_ms {
            facts += &format!("; latency {latency}");
        }
        self.y += 20.0;
        self.text("", MARGIN, self.y, &facts);
    }

    fn throughput_panel(&mut self) {
        let series = [self.rate_series("", "main", |sample| sample.counts.bytes)];
        let axis = Axis::linear(peak(&series));
        self.panel("Throughput", &axis, |bytes| units::bytes(bytes) + "/s", &series);
    }

    fn latency_panel(&mut self) {
        let max = self.latency_series("max", "faint", |latency| latency.max);
        let p99 = self.latency_series("p99", "tail", |latency| latency.p99);
        let p50 = self.latency_series("p50", "main", |latency| latency.p50);
        let lowest = p50.values.iter().flatten().copied().reduce(f64::min);

        let series = [max, p99, p50];
        let axis = Axis::logarithmic(lowest.unwrap_or(1.0), peak(&series));
        self.panel("Latency", &axis, units::millis, &series);
    }

    /// Draws the kinds of failure that occurred, and nothing if there were none.
    fn failures_panel(&mut self) {
        let mut series = vec![
            self.rate_series("stalls", "tail", |sample| sample.counts.stalls),
            self.rate_series("wrong bodies", "corrupt", |sample| sample.counts.wrong_bodies),
            self.rate_series("errors", "bad", |sample| sample.counts.errors),
        ];
        series.retain(|series| series.peak() > 0.0);

        if !series.is_empty() {
            let axis = Axis::linear(peak(&series));
            self.panel("Failures", &axis, |count| units::figures(count) + "/s", &series);
        }
    }

    /// Draws a row for each backend, with its faults on top of its reads. All rows have one scale.
    fn backend_rows(&mut self) {
        let Outcome { backends, faults, .. } = self.outcome;
        if backends.is_empty() {
            return;
        }
        let rows: Vec<Series> = (0..backends.len()).map(|index| self.reads_series(index)).collect();
        let axis = Axis::linear(peak(&rows));

        let mut legend = Vec::new();
        for fault in faults {
            legend.push(LegendEntry { name: fault.mode(), class: fault.mode() });
        }
        legend.sort_unstable();
        legend.dedup();
        let title = format!("Reads by backend, up to {}/s", units::figures(peak(&rows)));
        self.heading(&title, &legend);

        for (backend, reads) in backends.iter().zip(&rows) {
            let text_y = self.y + BACKEND_ROW_HEIGHT / 2.0 + 4.0;
            self.text("end", LEFT - 8.0, text_y, &format!("{} {}", backend.role, backend.id));
            self.rectangle("lane", 0.0..self.outcome.seconds, BACKEND_ROW_HEIGHT, None);
            self.line(reads, &axis, BACKEND_ROW_HEIGHT);
            for fault in faults.iter().filter(|fault| fault.backend == backend.id) {
                self.fault_marker(fault, text_y);
            }
            self.y += BACKEND_ROW_HEIGHT + 4.0;
        }
    }

    /// Marks a fault on the current backend's row, with the name of its mode if that fits.
    fn fault_marker(&mut self, fault: &InjectedFault, text_y: f64) {
        let InjectedFault { backend, from, until, .. } = *fault;
        let mode = fault.mode();
        let tooltip = format!("backend {backend}: {mode} from {from:.1} s to {until:.1} s");
        self.rectangle(&format!("fault {mode}"), from..until, BACKEND_ROW_HEIGHT, Some(&tooltip));

        let left = self.x(from);
        let right = self.x(until);
        if right - left > LETTER_WIDTH * mode.len() as f64 {
            self.text(&format!("label middle {mode}"), (left + right) / 2.0, text_y, mode);
        }
    }

    fn time_labels(&mut self) {
        self.y += 16.0;
        for tick in self.time.ticks.clone() {
            let label = if self.outcome.seconds < 600.0 {
                format!("{} s", units::figures(tick))
            } else {
                format!("{} min", units::figures(tick / 60.0))
            };
            self.text("middle", self.x(tick), self.y, &label);
        }
    }

    /// Draws a heading, a grid and the lines of `series`. `label` formats the values of the ticks.
    fn panel(&mut self, title: &str, axis: &Axis, label: fn(f64) -> String, series: &[Series]) {
        let fault_periods = self.fault_periods();
        let mut legend = Vec::new();
        for series in series.iter().rev().filter(|series| !series.name.is_empty()) {
            legend.push(LegendEntry { name: series.name, class: series.class });
        }
        if legend.is_empty() && !fault_periods.is_empty() {
            legend.push(LegendEntry { name: "a fault is on", class: "shade" });
        }
        self.heading(title, &legend);

        for period in fault_periods {
            self.rectangle("spell shade", period, PANEL_HEIGHT, None);
        }
        for &tick in &axis.ticks {
            let y = self.y + PANEL_HEIGHT * (1.0 - axis.fraction(tick));
            push_line!(self.body, "<path class='grid' d='M{LEFT} {y:.1}H{RIGHT}'/>");
            self.text("end", LEFT - 8.0, y + 4.0, &label(tick));
        }
        for series in series {
            self.line(series, axis, PANEL_HEIGHT);
        }
        self.y += PANEL_HEIGHT;
    }

    /// Draws a title on the left, and a legend on the right.
    fn heading(&mut self, title: &str, legend: &[LegendEntry]) {
        let y = self.y + 34.0;
        self.text("heading", MARGIN, y, title);

        let mut entries = String::new();
        for LegendEntry { name, class } in legend {
            entries += &format!("\u{2003}<tspan class='key {class}'>■</tspan> {name}");
        }
        push_line!(self.body, "<text class='end' x='{RIGHT}' y='{y}'>{entries}</text>");
        self.y = y + 16.0;
    }

    /// Draws a series in a band of this height, as one path for each run of samples with values.
    fn line(&mut self, series: &Series, axis: &Axis, height: f64) {
        let class = series.class;
        let bottom = self.y + height;
        let y = |value: &Option<f64>| bottom - height * axis.fraction(value.unwrap_or_default());

        let points: Vec<_> = self.outcome.samples.iter().zip(&series.values).collect();
        for run in points.split(|(_, value)| value.is_none()) {
            let (Some((first, first_value)), Some((last, _))) = (run.first(), run.last()) else {
                continue;
            };
            let left = self.x(first.from);
            let right = self.x(last.until);

            let mut path = format!("M{left:.1} {:.1}", y(first_value));
            for (sample, value) in run {
                let middle = sample.from.midpoint(sample.until);
                path += &format!("L{:.1} {:.1}", self.x(middle), y(value));
            }
            path += &format!("H{right:.1}");

            if series.filled {
                push_line!(
                    self.body,
                    "<path class='area {class}' d='{path}V{bottom}H{left:.1}Z'/>"
                );
            }
            push_line!(self.body, "<path class='line {class}' d='{path}'/>");
        }
    }

    /// Draws a rectangle that covers these seconds of the run.
    fn rectangle(&mut self, class: &str, seconds: Range<f64>, height: f64, tooltip: Option<&str>) {
        let x = self.x(seconds.start);
        let y = self.y;
        let width = (self.x(seconds.end) - x).max(1.0);
        let title = match tooltip {
            Some(tooltip) => format!("<title>{}</title>", Escaped(tooltip)),
            None => String::new(),
        };
        push_line!(
            self.body,
            "<rect class='{class}' x='{x:.1}' y='{y}' width='{width:.1}' height='{height}'>\
             {title}</rect>"
        );
    }

    fn text(&mut self, class: &str, x: f64, y: f64, text: &str) {
        push_line!(
            self.body,
            "<text class='{class}' x='{x:.1}' y='{y:.1}'>{}</text>",
            Escaped(text)
        );
    }

    /// The x coordinate of a time in the run.
    fn x(&self, seconds: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * self.time.fraction(seconds)
    }

    /// One of each sample's counts, per second.
    fn rate_series(
        &self,
        name: &'static str,
        class: &'static str,
        count: fn(&Sample) -> u64,
    ) -> Series {
        let mut values = Vec::new();
        for sample in &self.outcome.samples {
            values.push(Some(per_second(count(sample), sample.until - sample.from)));
        }
        Series { name, class, values, filled: true }
    }

    /// One of each sample's percentiles of latency.
    fn latency_series(
        &self,
        name: &'static str,
        class: &'static str,
        percentile: fn(Latency) -> f64,
    ) -> Series {
        let values = self.outcome.samples.iter().map(|sample| sample.latency_ms.map(percentile));
        Series { name, class, values: values.collect(), filled: false }
    }

    /// The reads per second of the backend at `index`. A sample's reads are all those since the last
    /// sample that has any figure for them.
    fn reads_series(&self, index: usize) -> Series {
        let mut values = Vec::new();
        let mut counted_until = 0.0;
        for sample in &self.outcome.samples {
            if let Some(&reads) = sample.reads.get(index) {
                values.push(Some(per_second(reads, sample.until - counted_until)));
                counted_until = sample.until;
            } else {
                values.push(None);
            }
        }
        Series { name: "", class: "reads", values, filled: true }
    }

    /// The periods in which any fault was on, in seconds. Faults that overlap form one period.
    fn fault_periods(&self) -> Vec<Range<f64>> {
        let mut periods: Vec<Range<f64>> = Vec::new();
        for fault in &self.outcome.faults {
            match periods.last_mut() {
                Some(last) if fault.from <= last.end => last.end = last.end.max(fault.until),
                _ => periods.push(fault.from..fault.until),
            }
        }
        periods
    }
}

impl Series {
    /// Its highest value, or 0 if it has none.
    fn peak(&self) -> f64 {
        self.values.iter().flatten().copied().fold(0.0, f64::max)
    }
}

/// The highest value in any of the series.
fn peak(series: &[Series]) -> f64 {
    series.iter().map(Series::peak).fold(0.0, f64::max)
}

fn per_second(count: u64, seconds: f64) -> f64 {
    count as f64 / seconds.max(MIN_SAMPLE_SECONDS)
}
