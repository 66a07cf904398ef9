// SPDX-License-Identifier: MPL-2.0

//! Standard output and standard error. While feeds are watched, a thread writes each, so that a reader
//! who stops or leaves costs only lines, which are counted.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Condvar, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use crate::cli::lock;

const MAX_WAITING_BYTES: usize = 16 << 20;
/// How long the end of the run waits for a reader.
const LAST_WAIT: Duration = Duration::from_secs(2);

pub static OUTPUT: Stream =
    Stream::new(|text| io::stdout().write_all(text).and_then(|()| io::stdout().flush()));
pub static ERRORS: Stream = Stream::new(|text| io::stderr().write_all(text));

static LOST: AtomicU64 = AtomicU64::new(0);

pub fn lost() -> u64 {
    LOST.load(Ordering::Relaxed)
}

fn lose(text: &str) {
    LOST.fetch_add(text.lines().count() as u64, Ordering::Relaxed);
}

struct Queue {
    text: String,
    is_writing: bool,
}

pub struct Stream {
    write: fn(&[u8]) -> io::Result<()>,
    /// Absent unless a thread writes.
    queue: Mutex<Option<Queue>>,
    changed: Condvar,
    failure: OnceLock<io::Error>,
}

impl Stream {
    const fn new(write: fn(&[u8]) -> io::Result<()>) -> Self {
        Self { write, queue: Mutex::new(None), changed: Condvar::new(), failure: OnceLock::new() }
    }

    /// The first time that writing has failed.
    pub fn failure(&self) -> Option<&io::Error> {
        self.failure.get()
    }

    fn write_now(&self, text: &str) {
        if let Err(error) = (self.write)(text.as_bytes()) {
            self.failure.get_or_init(|| error);
            lose(text);
        }
    }

    pub fn print(&self, text: &str) {
        let mut guard = lock(&self.queue);
        match &mut *guard {
            Some(queue) if queue.text.len() > MAX_WAITING_BYTES => lose(text),
            Some(queue) => {
                queue.text += text;
                self.changed.notify_all();
            }
            None => self.write_now(text),
        }
    }

    pub fn write_in_background(&'static self) {
        *lock(&self.queue) = Some(Queue { text: String::new(), is_writing: false });
        std::thread::spawn(|| {
            loop {
                let mut guard = lock(&self.queue);
                guard.iter_mut().for_each(|queue| queue.is_writing = false);
                self.changed.notify_all();
                let waited = self
                    .changed
                    .wait_while(guard, |queue| queue.iter().all(|queue| queue.text.is_empty()));
                let taken = waited
                    .unwrap_or_else(PoisonError::into_inner)
                    .replace(Queue { text: String::new(), is_writing: true });
                taken.iter().for_each(|taken| self.write_now(&taken.text));
            }
        });
    }

    /// Waits a little for all that has been printed to be taken.
    pub fn flush(&self) {
        let is_busy = |queue: &mut Option<Queue>| {
            queue.iter().any(|queue| queue.is_writing || !queue.text.is_empty())
        };
        if self
            .changed
            .wait_timeout_while(lock(&self.queue), LAST_WAIT, is_busy)
            .is_ok_and(|(_, wait)| wait.timed_out())
        {
            self.failure.get_or_init(|| io::Error::other("nothing reads it"));
        }
    }
}
