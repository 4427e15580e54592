//! The `stripecast` program.

/// glibc's allocator keeps freed pieces in each disk thread's own arena, and the process would
/// stay at the sum of their peaks.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    stripecast::main()
}
