//! The axes of plots, with ticks at round numbers.

/// The most intervals between the ticks of a linear axis.
const MAX_LINEAR_INTERVALS: f64 = 4.0;

/// The most ticks on a time axis.
const MAX_TIME_TICKS: f64 = 11.0;

/// The distances that the ticks of a time axis may have, in seconds.
const TIME_STEPS: [f64; 14] =
    [0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 120.0, 300.0, 900.0, 1800.0, 3600.0];

/// The distance between ticks, in seconds, for a run that is too long for any of [`TIME_STEPS`].
const LONGEST_TIME_STEP: f64 = 4.0 * 3600.0;

/// A range of values, and the ticks to draw along it.
pub struct Axis {
    /// The values at which to draw a tick.
    pub ticks: Vec<f64>,
    /// The ends of the range. On a logarithmic axis they are exponents of ten.
    low: f64,
    high: f64,
    logarithmic: bool,
}

impl Axis {
    /// An axis from 0 to a round number that is at least `max`, and at least 1.
    pub fn linear(max: f64) -> Self {
        let max = max.max(1.0);
        let magnitude = 10f64.powf((max / MAX_LINEAR_INTERVALS).log10().floor());

        let round_steps = [magnitude, 2.0 * magnitude, 5.0 * magnitude];
        let step = round_steps.into_iter().find(|step| max / step <= MAX_LINEAR_INTERVALS);
        let step = step.unwrap_or(10.0 * magnitude).max(1.0);
        Self::with_step(step, (max / step).ceil() * step)
    }

    /// An axis from 0 to exactly `seconds`, with ticks at round numbers of seconds, minutes or hours.
    pub fn time(seconds: f64) -> Self {
        let step = TIME_STEPS.into_iter().find(|step| seconds / step < MAX_TIME_TICKS);
        Self::with_step(step.unwrap_or(LONGEST_TIME_STEP), seconds.max(0.001))
    }

    /// An axis from the power of ten below `min` to the one above `max`.
    pub fn logarithmic(min: f64, max: f64) -> Self {
        let low = min.max(0.01).log10().floor();
        let high = max.log10().ceil().max(low + 1.0);
        let ticks = (low as i32..=high as i32).map(|power| 10f64.powi(power)).collect();
        Self { ticks, low, high, logarithmic: true }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub fn fraction(&self, value: f64) -> f64 {
        let value = if self.logarithmic { value.log10() } else { value };
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    fn with_step(step: f64, high: f64) -> Self {
        let ticks = (0..=(high / step) as u32).map(|n| f64::from(n) * step).collect();
        Self { ticks, low: 0.0, high, logarithmic: false }
    }
}

#[test]
fn axes_hold_their_values_between_round_numbers() {
    assert_eq!(Axis::linear(0.0).ticks, [0.0, 1.0]);
    assert_eq!(Axis::linear(730.0).ticks, [0.0, 200.0, 400.0, 600.0, 800.0]);
    assert_eq!(Axis::time(61.5).ticks, [0.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0]);
    let latency = Axis::logarithmic(1.2, 85.0);
    assert_eq!(latency.ticks, [1.0, 10.0, 100.0]);
    assert_eq!([0.0, 10.0].map(|value| latency.fraction(value)), [0.0, 0.5]);
}
