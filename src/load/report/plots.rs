//! A run over time, as one SVG: panels that share an axis, shaded wherever a fault was on.

use super::axis::Axis;
use super::markup::{Escaped, push_line};
use crate::load::measurements::{Latency, Sample};
use crate::load::outcome::Outcome;
use crate::load::units;

const STYLE: &str = include_str!("plots.css");

const WIDTH: f64 = 900.0;
const MARGIN: f64 = 20.0;
/// Where time starts and ends.
const LEFT: f64 = 100.0;
const RIGHT: f64 = WIDTH - MARGIN - 4.0;
const PANEL_HEIGHT: f64 = 104.0;
const BACKEND_ROW_HEIGHT: f64 = 30.0;
/// About the width of a letter, since SVG cannot lay text out.
const LETTER_WIDTH: f64 = 6.6;

/// A run can end just after a sample has, and one request in that sliver is no spike.
const MIN_SAMPLE_SECONDS: f64 = 0.1;

/// The plots, for a page that has a heading of its own.
pub fn plots(outcome: &Outcome) -> String {
    Canvas::new(outcome).draw()
}

/// The plots under a caption, to stand alone.
pub fn figure(outcome: &Outcome) -> String {
    let mut canvas = Canvas::new(outcome);
    canvas.caption();
    canvas.draw()
}

struct Canvas<'a> {
    outcome: &'a Outcome,
    time: Axis,
    body: String,
    /// How far down the drawing has got.
    y: f64,
}

/// One line of a panel. Its `class` gives it its colour.
struct Series<'a> {
    name: &'a str,
    class: &'a str,
    /// For each sample. The line breaks where there is none.
    values: Vec<Option<f64>>,
    filled: bool,
}

impl<'a> Canvas<'a> {
    fn new(outcome: &'a Outcome) -> Self {
        Self { outcome, time: Axis::time(outcome.seconds), body: String::new(), y: 0.0 }
    }

    fn draw(mut self) -> String {
        self.throughput();
        self.latency();
        self.failures();
        self.backends();
        self.time_labels();
        let (label, height, body) = (Escaped(self.outcome.headline()), self.y + MARGIN, self.body);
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
        let (verdict, class) = if outcome.passed { ("Passed", "good") } else { ("Failed", "bad") };
        self.text("caption", MARGIN, 34.0, &outcome.headline());
        self.text(
            &format!("verdict end {class}"),
            RIGHT,
            34.0,
            &format!("{verdict}: {}", outcome.failure_summary()),
        );
        let mut facts = format!("{} requests", units::count(outcome.counts.requests));
        facts.extend(outcome.latency_ms.map(|latency| format!("; latency {latency}")));
        self.text("", MARGIN, 54.0, &facts);
        self.y = 54.0;
    }

    fn throughput(&mut self) {
        let series = [self.rate("", "main", |sample| sample.counts.bytes)];
        let axis = Axis::linear(peak(&series));
        self.panel("Throughput", &axis, |bytes| units::bytes(bytes) + "/s", &series);
    }

    fn latency(&mut self) {
        let line = |name, class, pick: fn(Latency) -> f64| {
            let values = self.outcome.samples.iter().map(|sample| sample.latency_ms.map(pick));
            Series { name, class, values: values.collect(), filled: false }
        };
        let series = [
            line("max", "faint", |l| l.max),
            line("p99", "tail", |l| l.p99),
            line("p50", "main", |l| l.p50),
        ];
        let least = series[2].values.iter().flatten().copied().reduce(f64::min);
        let axis = Axis::logarithmic(least.unwrap_or(1.0), peak(&series));
        self.panel("Latency", &axis, units::millis, &series);
    }

    fn failures(&mut self) {
        let mut series = vec![
            self.rate("stalls", "tail", |sample| sample.counts.stalls),
            self.rate("wrong bodies", "corrupt", |sample| sample.counts.wrong_bodies),
            self.rate("errors", "bad", |sample| sample.counts.errors),
        ];
        series.retain(|series| peak(std::slice::from_ref(series)) > 0.0);
        if !series.is_empty() {
            let axis = Axis::linear(peak(&series));
            self.panel("Failures", &axis, |count| units::figures(count) + "/s", &series);
        }
    }

    /// A lane for each backend, all to one scale, with its faults over its reads.
    fn backends(&mut self) {
        let Outcome { backends, faults, samples, .. } = self.outcome;
        if backends.is_empty() {
            return;
        }
        let row = |position: usize| {
            let mut since = 0.0;
            let rate = |sample: &Sample| {
                let reads = *sample.reads.get(position)? as f64;
                Some(
                    reads
                        / (sample.until - std::mem::replace(&mut since, sample.until))
                            .max(MIN_SAMPLE_SECONDS),
                )
            };
            Series {
                name: "",
                class: "reads",
                values: samples.iter().map(rate).collect(),
                filled: true,
            }
        };
        let rows = Vec::from_iter((0..backends.len()).map(row));
        let axis = Axis::linear(peak(&rows));
        let mut modes = Vec::from_iter(faults.iter().map(|fault| (fault.mode(), fault.mode())));
        modes.sort_unstable();
        modes.dedup();
        self.heading(&format!("Reads by backend, up to {}/s", units::figures(peak(&rows))), &modes);

        for (backend, row) in backends.iter().zip(&rows) {
            let (top, middle) = (self.y, self.y + BACKEND_ROW_HEIGHT / 2.0 + 4.0);
            self.text("end", LEFT - 8.0, middle, &format!("{} {}", backend.role, backend.id));
            self.rectangle("lane", (0.0, self.outcome.seconds), BACKEND_ROW_HEIGHT, None);
            self.line(row, &axis, BACKEND_ROW_HEIGHT);
            for fault in faults.iter().filter(|fault| fault.backend == backend.id) {
                let (mode, from, until) = (fault.mode(), fault.from, fault.until);
                let tip =
                    format!("backend {}: {mode} from {from:.1} s to {until:.1} s", backend.id);
                self.rectangle(
                    &format!("fault {mode}"),
                    (from, until),
                    BACKEND_ROW_HEIGHT,
                    Some(&tip),
                );
                let (left, right) = (self.x(from), self.x(until));
                if right - left > LETTER_WIDTH * mode.len() as f64 {
                    self.text(&format!("label middle {mode}"), (left + right) / 2.0, middle, mode);
                }
            }
            self.y = top + BACKEND_ROW_HEIGHT + 4.0;
        }
    }

    fn time_labels(&mut self) {
        self.y += 16.0;
        for tick in self.time.ticks.clone() {
            let label = match self.outcome.seconds {
                ..600.0 => format!("{} s", units::figures(tick)),
                _ => format!("{} min", units::figures(tick / 60.0)),
            };
            self.text("middle", self.x(tick), self.y, &label);
        }
    }

    fn panel(&mut self, title: &str, axis: &Axis, label: fn(f64) -> String, series: &[Series]) {
        let mut legend =
            Vec::from_iter(series.iter().rev().map(|series| (series.name, series.class)));
        legend.retain(|(name, _)| !name.is_empty());
        let fault_periods = self.fault_periods();
        if legend.is_empty() && !fault_periods.is_empty() {
            legend.push(("a fault is on", "shade"));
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

    /// A title, and opposite it a legend of names and their classes.
    fn heading(&mut self, title: &str, legend: &[(&str, &str)]) {
        let y = self.y + 34.0;
        self.text("heading", MARGIN, y, title);
        let entry = |(name, class): &(&str, &str)| {
            format!("\u{2003}<tspan class='key {class}'>■</tspan> {name}")
        };
        let legend = String::from_iter(legend.iter().map(entry));
        push_line!(self.body, "<text class='end' x='{RIGHT}' y='{y}'>{legend}</text>");
        self.y = y + 16.0;
    }

    fn line(&mut self, series: &Series, axis: &Axis, height: f64) {
        let (class, floor) = (series.class, self.y + height);
        let points = Vec::from_iter(self.outcome.samples.iter().zip(&series.values));
        for run in points.split(|(_, value)| value.is_none()) {
            let (Some((first, _)), Some((last, _))) = (run.first(), run.last()) else {
                continue;
            };
            let y = |value: &Option<f64>| floor - height * axis.fraction(value.unwrap_or_default());
            let (left, right) = (self.x(first.from), self.x(last.until));
            let mut path = format!("M{left:.1} {:.1}", y(run[0].1));
            for (sample, value) in run {
                path +=
                    &format!("L{:.1} {:.1}", self.x(sample.from.midpoint(sample.until)), y(value));
            }
            path += &format!("H{right:.1}");
            if series.filled {
                push_line!(self.body, "<path class='area {class}' d='{path}V{floor}H{left:.1}Z'/>");
            }
            push_line!(self.body, "<path class='line {class}' d='{path}'/>");
        }
    }

    fn rectangle(
        &mut self,
        class: &str,
        (from, until): (f64, f64),
        height: f64,
        tip: Option<&str>,
    ) {
        let (x, y, width) = (self.x(from), self.y, (self.x(until) - self.x(from)).max(1.0));
        let tip = tip.map_or(String::new(), |tip| format!("<title>{}</title>", Escaped(tip)));
        push_line!(
            self.body,
            "<rect class='{class}' x='{x:.1}' y='{y}' width='{width:.1}' height='{height}'>\
             {tip}</rect>"
        );
    }

    fn text(&mut self, class: &str, x: f64, y: f64, text: &str) {
        push_line!(
            self.body,
            "<text class='{class}' x='{x:.1}' y='{y:.1}'>{}</text>",
            Escaped(text)
        );
    }

    fn x(&self, seconds: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * self.time.fraction(seconds)
    }

    fn rate(&self, name: &'a str, class: &'a str, count: fn(&Sample) -> u64) -> Series<'a> {
        let rate = |sample: &Sample| {
            Some(count(sample) as f64 / (sample.until - sample.from).max(MIN_SAMPLE_SECONDS))
        };
        Series {
            name,
            class,
            values: self.outcome.samples.iter().map(rate).collect(),
            filled: true,
        }
    }

    /// The times when any fault was on.
    fn fault_periods(&self) -> Vec<(f64, f64)> {
        let mut fault_periods: Vec<(f64, f64)> = Vec::new();
        for fault in &self.outcome.faults {
            match fault_periods.last_mut() {
                Some((_, until)) if fault.from <= *until => *until = until.max(fault.until),
                _ => fault_periods.push((fault.from, fault.until)),
            }
        }
        fault_periods
    }
}

fn peak(series: &[Series]) -> f64 {
    let values = series.iter().flat_map(|series| series.values.iter().flatten());
    values.copied().fold(0.0, f64::max)
}
