//! The tests of a plan.

use super::{Planner, duplicate_label};
use crate::error::{Error, Result, Span};
use crate::estimate::options::Options;
use crate::experiment::file::{Given, MethodEntry, items};
use crate::experiment::plan::{Idle, Testing};
use crate::external::MethodKind;
use crate::inference::registry::{TESTS, TestEntry};
use crate::inference::{self, Setup, TestMethod};
use crate::model::expand::Scope;

impl Planner<'_> {
    pub(super) fn add_tests(&mut self) -> Result<()> {
        let request = self.request;
        let scope = Scope {
            parameters: request.point.values.clone(),
            ..request.scope.clone()
        };
        let estimators = self.plan.listed.clone();
        let setup = Setup {
            model: self.model,
            scope: &scope,
            alpha: self.plan.alpha(),
            estimators: &estimators,
        };

        let listed = items(&request.keys.tests);
        if request.exhaustive {
            for entry in TESTS {
                let is_label_free = listed.iter().all(|test| test.value.label() != entry.name)
                    && !request
                        .custom
                        .labels(MethodKind::Test)
                        .contains(&entry.name);
                if is_label_free
                    && let Ok(test) = (entry.build)(&Options::plain(self.plan.convention), &setup)
                {
                    self.add_test(entry.name, Some(entry.name), test, None);
                }
            }
        }
        for test in listed {
            self.add_listed_test(test, &setup)?;
        }
        let convention = self.plan.convention;
        for (label, test) in &request.custom.tests {
            self.add_custom_test(
                label,
                inference::custom::method(test.clone(), convention, self.plan.level),
            )?;
        }
        for function in request.custom.functions(MethodKind::Test) {
            self.add_custom_test(&function.label, inference::custom::external(convention))?;
        }
        Ok(())
    }

    fn add_custom_test(&mut self, label: &str, test: TestMethod) -> Result<()> {
        if self.plan.tests.iter().any(|testing| testing.label == label) {
            return Err(duplicate_label(label, "tests"));
        }
        let subjects = test.subjects(self.model, &self.reported);
        self.plan.tests.push(Testing {
            label: label.to_owned(),
            name: None,
            test,
            subjects,
            requested: true,
        });
        Ok(())
    }

    fn add_listed_test(
        &mut self,
        listed: &Given<MethodEntry<TestEntry>>,
        setup: &Setup,
    ) -> Result<()> {
        let options = self.options(&listed.value)?;
        let test = match listed.value.entry {
            Some(entry) => {
                (entry.build)(&options, setup).map_err(|error| error.at(&listed.span))?
            }
            None => inference::custom::external(options.convention),
        };
        self.note_ignored(listed.value.label(), &options, test.convention);
        let name = listed.value.entry.map(|entry| entry.name);
        self.add_test(listed.value.label(), name, test, Some(&listed.span));
        Ok(())
    }

    fn add_test(
        &mut self,
        label: &str,
        name: Option<&'static str>,
        test: TestMethod,
        listed: Option<&Span>,
    ) {
        let subjects = test.subjects(self.model, &self.reported);
        if let Some(span) = listed
            && subjects.is_empty()
        {
            let reason = format!(
                "it needs an equation in focus that has {}",
                test.requirement()
            );
            let error = Error::new(format!("the test `{label}` does not apply: {reason}")).at(span);
            self.plan.idle.push(Idle {
                span: span.clone(),
                error,
            });
            self.plan.notes.push(format!(
                "the test `{label}` is left out where it does not apply: {reason}"
            ));
        }
        self.plan.tests.push(Testing {
            label: label.to_owned(),
            name,
            test,
            subjects,
            requested: listed.is_some(),
        });
    }
}
