// SPDX-License-Identifier: MPL-2.0

//! Runs one input to its end, or a feed over and over.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::check::{CheckOptions, Checker};
use super::failure::Failure;
use super::input::Input;
use super::job::{Job, Progress};
use super::lock;
use super::monitor::Recorder;
use super::output::complain;
use super::record::{Name, Record};
use super::source::{self, Event, Loss, POLL, Sink, Variant};
use crate::hrd::Report;
use crate::report::{Layer, Rule};
use crate::transport::Message;

/// How long a connection may take to bring its first picture.
const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_BACK_OFF: Duration = Duration::from_millis(500);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);

pub struct Channel {
    pub input: Input,
    job: Arc<Job>,
    checker: Mutex<Checker>,
    recorder: Option<Mutex<Recorder>>,
}

/// One reading of the input.
struct Connection {
    channel: Arc<Channel>,
    progress: Progress,
    watch: Mutex<Watch>,
}

/// When pictures have come.
struct Watch {
    last_look: Instant,
    /// The start of the connection, until it has had one.
    last_picture: Instant,
    is_up: bool,
}

impl Channel {
    pub fn new(input: Input, options: Arc<CheckOptions>, job: Arc<Job>) -> Self {
        let folder = if input.is_live { job.captures.clone() } else { None };
        let recorder = folder.map(|folder| Mutex::new(Recorder::new(folder, &input.name)));
        Self { checker: Mutex::new(Checker::new(&input, options)), recorder, input, job }
    }

    fn tell(&self, name: &Name, message: &Message) {
        self.job.printer.message(&self.input, name, message);
        if let Some(Report::Began(began)) = message.report() {
            self.record_fault(began.fault.rule());
        }
    }

    /// Tells of outages, and of the faults of a manifest.
    fn tell_news(&self, checker: &mut Checker) {
        for (name, finding) in checker.take_findings() {
            self.job.printer.finding(&self.input, &name, &finding);
        }
        for (name, outage) in checker.take_outages() {
            self.job.printer.outage(&self.input, &name, &outage);
            self.record_fault(Rule::Outage);
        }
    }

    fn record_fault(&self, rule: Rule) {
        if let Some(recorder) = &self.recorder
            && !matches!(rule.layer(), Layer::Container | Layer::Advice)
            && (rule.layer() != Layer::Audio || self.job.args.audio)
            && !self.job.args.ignore.contains(&rule)
        {
            lock(recorder).note_fault();
        }
    }

    /// Judges what has come, as whatever comes next need not follow on.
    fn finish(&self, checker: &mut Checker) -> Result<(), Failure> {
        checker.advance_all(None);
        self.tell_news(checker);
        checker.finish(&mut |name, message| self.tell(name, message))
    }

    pub fn records(&self) -> Vec<Record> {
        lock(&self.checker).records()
    }

    /// Without the videos that the tables no longer list, unless nothing has taken their place.
    pub fn current_records(&self) -> Vec<Record> {
        let mut records = self.records();
        let is_listed = |record: &Record| {
            record.transport.as_ref().is_none_or(|transport| transport.stream.is_listed)
        };
        if records.iter().any(is_listed) {
            records.retain(is_listed);
        }
        records
    }

    /// Frees all that is known of the input.
    pub fn forget(&self) {
        lock(&self.checker).clear();
    }

    /// Returns how the input has ended, and whether it has brought a picture.
    fn connect(self: &Arc<Self>) -> (Result<(), Failure>, bool) {
        let (now, before) = (Instant::now(), lock(&self.checker).pictures());
        let connection = Arc::new(Connection {
            channel: self.clone(),
            progress: Progress::new(&self.input.name),
            watch: Mutex::new(Watch { last_look: now, last_picture: now, is_up: false }),
        });
        let result = self.job.go_on().and_then(|()| source::read(&self.input, connection.clone()));
        let mut checker = lock(&self.checker);
        let refusal = self.finish(&mut checker);
        let has_worked = checker.pictures() > before;
        if has_worked && self.input.is_live && !lock(&connection.watch).is_up {
            self.job.printer.connection(&self.input.name, None);
        }
        (result.and(refusal).map_err(|failure| self.input.redact(failure)), has_worked)
    }

    pub fn run(self: &Arc<Self>) {
        self.keep_connected();
        if let Some(recorder) = &self.recorder {
            lock(recorder).finish();
        }
    }

    fn keep_connected(self: &Arc<Self>) {
        let (mut back_off, mut has_ever_worked) = (FIRST_BACK_OFF, false);
        loop {
            let (ending, has_worked) = self.connect();
            has_ever_worked |= has_worked;
            let mut checker = lock(&self.checker);
            let is_feed = checker.reading().is_endless();
            let failure = ending.clone().err().filter(|failure| {
                !(is_feed && matches!(failure, Failure::Stopped | Failure::Silent))
            });
            // A feed that has worked is judged by its pictures, whatever became of it.
            if self.input.is_live && has_ever_worked {
                checker.set_failure(None);
            } else if failure.is_some() {
                checker.set_failure(failure.clone());
            }
            // Outside monitoring, an address that fails from the start is most likely mistyped.
            let is_mistyped =
                failure.is_some() && !has_ever_worked && self.job.args.listen.is_none();
            // Another try would take the port from its receiver whenever that restarts.
            let is_refused = failure == Some(Failure::PortInUse);
            if is_refused && self.job.args.listen.is_some() {
                complain(&format!("{}: {}", self.input.name, Failure::PortInUse));
            }
            if !self.input.is_live || self.job.is_over() || is_mistyped || is_refused {
                return;
            }
            back_off =
                if has_worked { FIRST_BACK_OFF } else { (back_off * 2).min(LONGEST_BACK_OFF) };
            checker.count_reconnection();
            drop(checker);
            let reason = ending
                .map_or_else(|failure| failure.to_string(), |()| "the stream has ended".to_owned());
            self.job.printer.connection(&self.input.name, Some(&reason));
            self.job.pause(Some(back_off));
            lock(&self.checker).advance_all(None);
        }
    }
}

impl Connection {
    /// Fails if the input is to be given up, or a feed to be connected to again.
    fn look(&self, watch: &mut Watch) -> Result<(), Failure> {
        let Channel { input, job, checker, recorder } = &*self.channel;
        let mut checker = lock(checker);
        let has_new_pictures = checker.look()?;
        if !input.is_live {
            return Ok(());
        }
        // A listener tells the time itself, once it has read all that has come.
        if !input.listens() {
            checker.advance_all(None);
        }
        self.channel.tell_news(&mut checker);
        if let Some(recorder) = recorder {
            lock(recorder).save_if_due();
        }
        if has_new_pictures {
            watch.last_picture = watch.last_look;
            if !std::mem::replace(&mut watch.is_up, true) {
                job.printer.connection(&input.name, None);
            }
        }
        let limit = if watch.is_up {
            Some(checker.longest_silence())
        } else {
            (!input.listens()).then_some(PATIENCE)
        };
        if limit.is_none_or(|limit| watch.last_picture.elapsed() <= limit) {
            return Ok(());
        }
        if !input.listens() {
            return Err(Failure::Silent);
        }
        // The port stays open, for a sender that comes back.
        self.channel.finish(&mut checker)?;
        checker.count_reconnection();
        watch.is_up = false;
        job.printer.connection(&input.name, Some(&Failure::Silent.to_string()));
        Ok(())
    }
}

impl Sink for Connection {
    fn take(&self, variant: Option<&Variant>, event: Event) -> Result<(), Failure> {
        let Channel { input, checker, recorder, .. } = &*self.channel;
        let mut checker = lock(checker);
        match (&event, recorder) {
            (&Event::Transport { data, arrival: Some(arrival), .. }, Some(recorder)) => {
                lock(recorder).push(data, arrival)
            }
            (Event::Loss(Loss::Socket, _), _) if checker.reading().socket_drops == 0 => {
                complain(&format!(
                    "{}: this machine's socket drops datagrams, which is not the network's fault; raise net.core.rmem_max, or watch fewer feeds",
                    input.name
                ))
            }
            _ => {}
        }
        let event = match event {
            Event::Omission(failure) => Event::Omission(input.redact(failure)),
            event => event,
        };
        let result =
            checker.take(variant, event, &mut |name, message| self.channel.tell(name, message));
        self.channel.tell_news(&mut checker);
        result
    }

    fn poll(&self, share: Option<f64>) -> Result<(), Failure> {
        self.channel.job.go_on()?;
        let mut watch = lock(&self.watch);
        if watch.last_look.elapsed() < POLL {
            return Ok(());
        }
        watch.last_look = Instant::now();
        if !self.channel.input.is_live {
            self.progress.show(&self.channel.job, share);
        }
        self.look(&mut watch)
    }
}
