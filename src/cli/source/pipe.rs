// SPDX-License-Identifier: MPL-2.0

//! Reads what can block for any time in a thread of its own, so that a signal can end the wait.

use std::io::{ErrorKind, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};

use super::bytes::BLOCK_BYTES;
use super::{POLL, Sink};
use crate::cli::failure::Failure;

/// `poll` is called meanwhile, and may end the wait.
fn wait_for<T>(
    receiver: &Receiver<T>,
    poll: impl Fn() -> Result<(), Failure>,
) -> Result<Option<T>, Failure> {
    loop {
        match receiver.recv_timeout(POLL) {
            Ok(value) => return Ok(Some(value)),
            Err(RecvTimeoutError::Disconnected) => return Ok(None),
            Err(RecvTimeoutError::Timeout) => poll()?,
        }
    }
}

/// Something that blocks. If nobody waits for it, it is left to end by itself.
pub struct Call<T>(Receiver<Result<T, Failure>>);

impl<T: Send + 'static> Call<T> {
    pub fn start(
        blocking: impl FnOnce() -> Result<T, Failure> + Send + 'static,
    ) -> Result<Self, Failure> {
        let (sender, receiver) = sync_channel(1);
        std::thread::Builder::new().spawn(move || sender.send(blocking()))?;
        Ok(Self(receiver))
    }

    pub fn wait(self, sink: &dyn Sink) -> Result<T, Failure> {
        wait_for(&self.0, || sink.poll(None))?.unwrap_or(Err(Failure::Stopped))
    }
}

pub struct Pipe(Receiver<std::io::Result<Vec<u8>>>);

impl Pipe {
    pub fn new(mut reader: impl Read + Send + 'static) -> Result<Self, Failure> {
        let (sender, receiver) = sync_channel(4);
        std::thread::Builder::new().spawn(move || {
            let mut block = vec![0; BLOCK_BYTES];
            loop {
                let result = match reader.read(&mut block) {
                    Ok(0) => return,
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    result => result.map(|len| block[..len].to_vec()),
                };
                let is_last = result.is_err();
                if sender.send(result).is_err() || is_last {
                    return;
                }
            }
        })?;
        Ok(Self(receiver))
    }

    /// Nothing at the end.
    pub fn next_block(
        &self,
        poll: impl Fn() -> Result<(), Failure>,
    ) -> Result<Option<Vec<u8>>, Failure> {
        Ok(wait_for(&self.0, poll)?.transpose()?)
    }
}
