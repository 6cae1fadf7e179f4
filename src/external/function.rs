//! A user's function in Python or R: asking it, and what its replies mean.
//! bridge.py and bridge.R are the other end.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::answer::Answer;
use super::batch::Batch;
use super::message::Message;
use super::request::SampleRequest;
use super::supplier::{Inquiry, MethodKind, ShouldStop, Supplier};
use crate::error::{Error, Result};

use crate::estimate::Interval;
use crate::observer::Observer;

/// What the reason starts with where a sample ends the process that it is given to.
pub const DIED: &str = "the worker died";

/// The way to a bridge, in this process or in others.
pub trait Link: Sync {
    fn exchange(&self, request: &SampleRequest, should_stop: ShouldStop) -> Result<Reply>;
}

pub enum Reply {
    Given(Message),
    Died {
        /// Its exit status or its signal.
        cause: String,
        /// What it printed, and has not been shown.
        last_words: String,
        /// Whether this was its first request.
        was_new: bool,
    },
}

/// Hands a request to bridge.py in this process, and gives its reply; `None` once cancelled.
pub type Callback = Box<dyn Fn(Vec<u8>) -> Option<Vec<u8>> + Send + Sync>;

impl Link for &Callback {
    fn exchange(&self, request: &SampleRequest, _: ShouldStop) -> Result<Reply> {
        let reply = self(request.joined()).ok_or_else(Error::cancelled)?;
        // An empty message is refused as garbled.
        Ok(Reply::Given(
            Message::read(&mut &reply[..]).unwrap_or_default(),
        ))
    }
}

pub struct Function<'a, L> {
    link: L,
    observer: &'a dyn Observer,
    has_shown_failure: AtomicBool,
}

impl<L: Link> Supplier for Function<'_, L> {
    fn answer(
        &self,
        inquiry: &Inquiry,
        batch: &Batch,
        should_stop: ShouldStop,
    ) -> Result<Vec<Answer>> {
        let all = 0..batch.len();
        if let Reply::Given(reply) = self
            .link
            .exchange(&SampleRequest::new(inquiry, batch, &all), should_stop)?
        {
            return self.answers(inquiry, batch, &all, &reply);
        }
        let mut answers = Vec::new();
        for sample in all {
            answers.extend(self.answer_alone(inquiry, batch, sample, should_stop)?);
        }
        Ok(answers)
    }

    fn runs_code(&self) -> bool {
        true
    }
}

impl<'a, L: Link> Function<'a, L> {
    pub fn new(link: L, observer: &'a dyn Observer) -> Self {
        Self {
            link,
            observer,
            has_shown_failure: AtomicBool::new(false),
        }
    }

    /// A worker may be killed for no fault of a sample. So a sample fails only if it ends a new
    /// worker by itself, and no result depends on what else was in its batch.
    fn answer_alone(
        &self,
        inquiry: &Inquiry,
        batch: &Batch,
        sample: usize,
        should_stop: ShouldStop,
    ) -> Result<Vec<Answer>> {
        let alone = sample..sample + 1;
        let request = SampleRequest::new(inquiry, batch, &alone);
        loop {
            match self.link.exchange(&request, should_stop)? {
                Reply::Given(reply) => return self.answers(inquiry, batch, &alone, &reply),
                Reply::Died { was_new: false, .. } => {}
                Reply::Died {
                    cause, last_words, ..
                } => {
                    let reason = format!("{DIED} ({cause})");
                    self.show_first(inquiry, batch, sample, &format!("{last_words}{reason}"));
                    return Ok(vec![
                        Answer::of_failure(&reason);
                        inquiry.answers_per_sample()
                    ]);
                }
            }
        }
    }

    /// A reply has numbers for every sample. Its field `failed` has the places of those that gave
    /// no result, `reasons` says why, and `traceback` is that of the first.
    fn answers(
        &self,
        inquiry: &Inquiry,
        batch: &Batch,
        samples: &Range<usize>,
        reply: &Message,
    ) -> Result<Vec<Answer>> {
        let garbled = || {
            Error::new(format!(
                "the worker of `{}` gave a garbled reply",
                inquiry.label
            ))
        };
        let reading = Reading::new(inquiry, batch);
        if reply.numbers.len() != samples.len() * reading.numbers_per_sample() {
            return Err(garbled());
        }
        let mut answers = Vec::new();
        for numbers in reply.numbers.chunks(reading.numbers_per_sample()) {
            reading.add_answers(numbers, &mut answers);
        }

        for (place, reason) in reply.field("failed").iter().zip(reply.field("reasons")) {
            let place: usize = place.parse().map_err(|_| garbled())?;
            let own = answers.chunks_mut(inquiry.answers_per_sample()).nth(place);
            own.ok_or_else(garbled)?.fill(Answer::of_failure(reason));
            let traceback = reply.field("traceback").first().unwrap_or(reason);
            self.show_first(inquiry, batch, samples.start + place, traceback);
        }
        Ok(answers)
    }

    fn show_first(&self, inquiry: &Inquiry, batch: &Batch, sample: usize, details: &str) {
        if self.has_shown_failure.swap(true, Ordering::Relaxed) {
            return;
        }
        let place = match (batch.replications[sample], batch.setting.description) {
            (0, _) => "on the data".to_owned(),
            (replication, "") => format!("in replication {replication}"),
            (replication, cell) => format!("in replication {replication} of the cell {cell}"),
        };
        self.observer.relay(&format!(
            "`{}` failed {place}; any further failures are only counted:\n{}",
            inquiry.label,
            details.trim_end()
        ));
    }
}

/// How one sample's numbers in a reply are read. A test has a statistic and a p-value. An estimator
/// has the estimates of all terms, then their standard errors, lower ends and upper ends.
enum Reading {
    Test,
    Estimates {
        count: usize,
        /// The places of the terms that are wanted.
        wanted: Vec<usize>,
    },
}

impl Reading {
    fn new(inquiry: &Inquiry, batch: &Batch) -> Self {
        if inquiry.kind == MethodKind::Test {
            return Self::Test;
        }
        let equation = &batch.setting.model.equations[inquiry.equation];
        let mut wanted = Vec::new();
        for (place, term) in equation.estimated_terms().enumerate() {
            if inquiry.terms.contains(&term) {
                wanted.push(place);
            }
        }
        Self::Estimates {
            count: equation.estimated_terms().count(),
            wanted,
        }
    }

    fn numbers_per_sample(&self) -> usize {
        match self {
            Self::Test => 2,
            Self::Estimates { count, .. } => 4 * count,
        }
    }

    fn add_answers(&self, numbers: &[f64], answers: &mut Vec<Answer>) {
        let Self::Estimates { count, wanted } = self else {
            return answers.push(Answer::of_test(numbers[0], numbers[1]));
        };
        for place in wanted {
            let [value, std_error, lower, upper] =
                [0, 1, 2, 3].map(|part| numbers[part * count + place]);
            answers.push(Answer::of_estimate(
                value,
                std_error,
                Interval { lower, upper },
            ));
        }
    }
}
