//! A TCP proxy that misbehaves on demand, and counts what is asked of the server behind it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::{sleep, spawn};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// Cut and altered replies are spoiled at this byte, so small ones such as probes get through.
const SPOILED_AT: usize = 20_000;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Mode {
    #[default]
    Well,
    Dead,
    Hung,
    /// 200 kB a second on each connection.
    Trickling,
    /// 10 MB a second on all connections together.
    Capped,
    Cut,
    Altered,
}

pub const FAULTS: [Mode; 5] = [Mode::Dead, Mode::Hung, Mode::Trickling, Mode::Cut, Mode::Altered];

pub struct Proxy {
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    mode: Mode,
    /// The first line of each GET.
    requests: Vec<String>,
    /// The number of requests of any method.
    count: usize,
    closed: bool,
    /// When the capped line is next free.
    line: Option<Instant>,
}

impl Proxy {
    pub fn to(url: &str) -> Self {
        let (listener, upstream) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            url.trim_start_matches("http://").to_owned(),
        );
        let proxy = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            state: Arc::default(),
        };
        let state = proxy.state.clone();
        spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !state.lock().closed) {
                if let Ok(server) = TcpStream::connect(&upstream) {
                    relay(client, server, state.clone());
                }
            }
        });
        proxy
    }

    pub fn set(&self, mode: Mode) {
        self.state.lock().mode = mode;
    }

    pub fn requests(&self) -> usize {
        self.state.lock().count
    }

    /// The GET requests since the last call.
    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.state.lock().requests)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        *self.state.lock() = State { mode: Mode::Dead, closed: true, ..State::default() };
        let _ = TcpStream::connect(self.url.trim_start_matches("http://"));
    }
}

fn relay(client: TcpStream, server: TcpStream, state: Arc<Mutex<State>>) {
    let (seen, replied) = (state.clone(), Arc::new(Mutex::new(0)));
    let asked = replied.clone();
    pump(&client, &server, move |bytes, server| {
        if ["GET ", "PUT ", "DELETE "].iter().any(|method| bytes.starts_with(method.as_bytes())) {
            seen.lock().count += 1;
        }
        if bytes.starts_with(b"GET ") {
            *asked.lock() = 0;
            seen.lock()
                .requests
                .extend(String::from_utf8_lossy(bytes).lines().next().map(String::from));
        }
        (settled(&seen) != Mode::Dead).then(|| server.write_all(bytes).ok())?
    });
    pump(&server, &client, move |bytes, client| {
        let spoiled = {
            let mut replied = replied.lock();
            *replied += bytes.len();
            SPOILED_AT.checked_sub(*replied - bytes.len()).filter(|&at| at < bytes.len())
        };
        match (settled(&state), spoiled) {
            (Mode::Dead, _) => return None,
            (Mode::Cut, Some(at)) => return client.write_all(&bytes[..at]).ok().and(None),
            (Mode::Altered, Some(at)) => bytes[at] ^= 1,
            _ => {}
        }
        let mode = state.lock().mode;
        let step = match mode {
            Mode::Trickling => 2000,
            Mode::Capped => 50_000,
            _ => bytes.len(),
        };
        bytes.chunks(step).try_for_each(|part| {
            let pause = state.lock().pause(part.len());
            sleep(pause);
            client.write_all(part).ok()
        })
    });
}

impl State {
    /// How long `len` bytes must wait.
    fn pause(&mut self, len: usize) -> Duration {
        let now = Instant::now();
        match self.mode {
            Mode::Trickling => Duration::from_micros(5 * len as u64),
            Mode::Capped => {
                // A little credit makes up for sleeps that end late.
                let idle = now - Duration::from_millis(2);
                let free = self.line.map_or(idle, |free| free.max(idle));
                *self.line.insert(free + Duration::from_nanos(100 * len as u64)) - now
            }
            _ => Duration::ZERO,
        }
    }
}

/// The mode, once it is not hung.
fn settled(state: &Mutex<State>) -> Mode {
    while state.lock().mode == Mode::Hung {
        sleep(Duration::from_millis(20));
    }
    state.lock().mode
}

/// Passes what `from` sends to `pass`, until either side ends or `pass` says to.
fn pump(
    from: &TcpStream,
    to: &TcpStream,
    mut pass: impl FnMut(&mut [u8], &mut TcpStream) -> Option<()> + Send + 'static,
) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    let _ = to.set_nodelay(true);
    spawn(move || {
        let mut buffer = vec![0; 256 << 10];
        while let Ok(len @ 1..) = from.read(&mut buffer)
            && pass(&mut buffer[..len], &mut to).is_some()
        {}
        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
    });
}
