//! Scales that end on round numbers.

/// Maps values to the range 0 to 1.
pub struct Axis {
    pub ticks: Vec<f64>,
    low: f64,
    high: f64,
    logarithmic: bool,
}

impl Axis {
    /// From 0 to a round number that is at least `max`, and at least 1.
    pub fn linear(max: f64) -> Self {
        let max = max.max(1.0);
        let magnitude = 10f64.powf((max / 4.0).log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|step| step * magnitude);
        let step = steps.find(|step| max / step <= 4.0).unwrap_or(10.0 * magnitude).max(1.0);
        Self::stepped(step, (max / step).ceil() * step)
    }

    /// From 0 to exactly `seconds`, with ticks where a clock would have them.
    pub fn time(seconds: f64) -> Self {
        const STEPS: [f64; 14] =
            [0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 120.0, 300.0, 900.0, 1800.0, 3600.0];
        let step = STEPS.into_iter().find(|step| seconds / step < 11.0);
        Self::stepped(step.unwrap_or(4.0 * 3600.0), seconds.max(0.001))
    }

    /// Between the powers of ten around `min` and `max`.
    pub fn logarithmic(min: f64, max: f64) -> Self {
        let low = min.max(0.01).log10().floor();
        let high = max.log10().ceil().max(low + 1.0);
        let ticks = (low as i32..=high as i32).map(|power| 10f64.powi(power)).collect();
        Self { ticks, low, high, logarithmic: true }
    }

    pub fn fraction(&self, value: f64) -> f64 {
        let value = if self.logarithmic { value.log10() } else { value };
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    fn stepped(step: f64, high: f64) -> Self {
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
