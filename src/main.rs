//! The `stripecast` program.

/// glibc's allocator keeps freed memory in an arena for each thread. With many disk threads, the
/// process would stay as large as all their peaks added together.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    stripecast::main()
}
