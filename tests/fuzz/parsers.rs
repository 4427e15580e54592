//! One program for all the parsers, so that the crate is linked once. `FUZZ_TARGET` picks one.
#![no_main]

use std::sync::LazyLock;

static TARGET: LazyLock<String> =
    LazyLock::new(|| std::env::var("FUZZ_TARGET").expect("FUZZ_TARGET names a parser"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| stripecast::fuzzing::parse(&TARGET, bytes));
