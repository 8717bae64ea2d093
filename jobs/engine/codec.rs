//! How our stages, functions and errors cross the network.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use ballista_core::serde::BallistaPhysicalExtensionCodec;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use datafusion::error::{DataFusionError, Result as PlanResult};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use serde::{Deserialize, Serialize};

use super::aggregates::{self, Accurate};
use super::functions::Function;
use super::stage::{AnyStage, Input, Output, Stage, StageExec};
use crate::base::error::{Error, Result};

/// Marks our nodes. No protobuf message, and so none of Ballista's own, starts with a zero byte.
const MARK: &str = "\0medallion\n";
const SEAL: &str = "medallion-error:";

/// The release of this process. A test may pose as another one.
pub fn release() -> String {
    std::env::var("MEDALLION_TEST_RELEASE").unwrap_or_else(|_| env!("CARGO_PKG_VERSION").into())
}

/// Reads one kind of stage. The layers above hand theirs in, so the engine need not import them.
#[derive(Debug, Clone, Copy)]
pub struct Decoder {
    name: &'static str,
    decode: fn(&str) -> Result<Arc<dyn AnyStage>>,
}

pub fn decoder<S: Stage>() -> Decoder {
    Decoder {
        name: S::NAME,
        decode: |json| Ok(Arc::new(serde_json::from_str::<S>(json)?)),
    }
}

/// Wraps an error so that it can be found again inside whatever text Ballista reports.
pub fn seal(error: &Error) -> String {
    format!(
        "{SEAL}{}:",
        BASE64_STANDARD.encode(serde_json::to_vec(error).unwrap_or_default())
    )
}

pub fn unseal(text: &str) -> Option<Error> {
    serde_json::from_slice(
        &BASE64_STANDARD
            .decode(text.split_once(SEAL)?.1.split_once(':')?.0)
            .ok()?,
    )
    .ok()
}

#[derive(Debug)]
pub struct Codec {
    /// `driver`, `scheduler` or `executor`.
    role: &'static str,
    decoders: Vec<Decoder>,
    ballista: BallistaPhysicalExtensionCodec,
}

impl Codec {
    pub fn new(role: &'static str, decoders: Vec<Decoder>) -> Codec {
        Codec {
            role,
            decoders,
            ballista: BallistaPhysicalExtensionCodec::default(),
        }
    }

    fn decode_stage(&self, text: &str) -> Result<Arc<dyn AnyStage>> {
        let [theirs, name, json] = text.splitn(3, '\n').collect::<Vec<_>>()[..] else {
            return Err(Error::bug("a damaged stage"));
        };
        let (role, ours) = (self.role, release());
        let decoder = self.decoders.iter().find(|decoder| decoder.name == name);
        let decoder =
            decoder.ok_or_else(|| Error::bug(format!("the {role} has no stage named {name}")));
        let stage = decoder.and_then(|decoder| (decoder.decode)(json));
        if theirs == ours {
            return stage;
        }
        let cure = "run one release on the driver, the scheduler and every executor";
        let error = Error::usage(format!(
            "version mismatch: the driver is medallion {theirs} and the {role} is {ours}; {cure}"
        ));
        match role {
            "executor" => Ok(Arc::new(Refusal {
                error,
                schema: stage.ok().map(|stage| stage.schema()),
            })),
            _ => Err(error),
        }
    }
}

/// Ballista does not pass on why an executor could not decode a task, so the task fails when it runs instead.
#[derive(Serialize, Deserialize)]
struct Refusal {
    error: Error,
    schema: Option<SchemaRef>,
}

impl Stage for Refusal {
    const NAME: &'static str = "refusal";

    fn row_schema(&self) -> Option<SchemaRef> {
        self.schema.clone()
    }

    fn run(&self, _: Input, _: &Output) -> Result<()> {
        Err(self.error.clone())
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let (Some(ours), [input]) = (bytes.strip_prefix(MARK.as_bytes()), inputs) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        let stage = self
            .decode_stage(&String::from_utf8_lossy(ours))
            .map_err(|error| DataFusionError::Execution(seal(&error)))?;
        Ok(StageExec::plan(stage, input.clone(), true))
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> PlanResult<()> {
        let Some(StageExec { stage, .. }) = node.downcast_ref::<StageExec>() else {
            return self.ballista.try_encode(node, bytes, converter);
        };
        bytes.extend_from_slice(
            format!(
                "{MARK}{}\n{}\n{}",
                release(),
                stage.name(),
                stage.to_json()?
            )
            .as_bytes(),
        );
        Ok(())
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> PlanResult<Arc<ScalarUDF>> {
        match bytes.strip_prefix(MARK.as_bytes()) {
            Some(json) => Ok(serde_json::from_slice::<Function>(json)
                .map_err(Error::from)?
                .into_udf()),
            None => self.ballista.try_decode_udf(name, bytes),
        }
    }

    fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> PlanResult<Arc<AggregateUDF>> {
        match aggregates::all().find(|ours| bytes == MARK.as_bytes() && ours.name() == name) {
            Some(ours) => Ok(ours),
            None => self.ballista.try_decode_udaf(name, bytes),
        }
    }

    fn try_encode_udaf(&self, udaf: &AggregateUDF, bytes: &mut Vec<u8>) -> PlanResult<()> {
        if udaf.inner().is::<Accurate>() {
            bytes.extend_from_slice(MARK.as_bytes());
        }
        Ok(())
    }

    fn try_encode_udf(&self, udf: &ScalarUDF, bytes: &mut Vec<u8>) -> PlanResult<()> {
        if let Some(function) = udf.inner().downcast_ref::<Function>() {
            bytes.extend_from_slice(MARK.as_bytes());
            serde_json::to_writer(bytes, function).map_err(Error::from)?;
        }
        Ok(())
    }
}
