//! What each of the four programs does with its command line.

use super::arguments::{
    BronzeCommand, GoldCommand, LoadFlags, MedallionCommand, MedallionSubcommand, ProcessArgs,
    SilverCommand,
};
use super::resources::Resources;
use super::{jobs, subcommands};
use crate::base::error::Result;
use crate::base::table_name::Layer;

pub trait CommandLine: clap::Parser + Send + 'static {
    fn process(&self) -> &ProcessArgs;

    /// Whether this runs a cluster's scheduler or executor.
    fn is_server(&self) -> bool {
        false
    }

    fn run(self, resources: Resources) -> Result<()>;
}

impl CommandLine for BronzeCommand {
    fn process(&self) -> &ProcessArgs {
        &self.process
    }

    fn run(self, resources: Resources) -> Result<()> {
        jobs::run(&self.job, self.load, &[Layer::Bronze], resources)
    }
}

impl CommandLine for SilverCommand {
    fn process(&self) -> &ProcessArgs {
        &self.process
    }

    fn run(self, resources: Resources) -> Result<()> {
        jobs::run(&self.job, LoadFlags::default(), &[Layer::Silver], resources)
    }
}

impl CommandLine for GoldCommand {
    fn process(&self) -> &ProcessArgs {
        &self.process
    }

    fn run(self, resources: Resources) -> Result<()> {
        jobs::run(&self.job, LoadFlags::default(), &[Layer::Gold], resources)
    }
}

impl CommandLine for MedallionCommand {
    fn process(&self) -> &ProcessArgs {
        &self.process
    }

    fn is_server(&self) -> bool {
        matches!(
            self.subcommand,
            MedallionSubcommand::Scheduler { .. } | MedallionSubcommand::Executor { .. }
        )
    }

    fn run(self, resources: Resources) -> Result<()> {
        subcommands::run(self.subcommand, resources)
    }
}
