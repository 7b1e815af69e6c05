//! The mutations that are generated from signals.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::FutureExt;
use heck::{ToLowerCamelCase, ToUpperCamelCase};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use trax_engine::__internal::train::{Registry, SignalEntry};
use trax_engine::Error;
use trax_engine::workflow::{Addressee, SignalRequest};

use crate::access::Access;
use crate::assembly::{Assembly, TRAX};
use crate::catalog::{Catalog, Direction, RustType};
use crate::coerce::graphql_path;
use crate::error::{ApiError, Code, SchemaError};
use crate::model::{Field, Scalar, Type};
use crate::operations::job_id;
use crate::resolve::{Call, Gate, Resolved, Resolver};
use crate::trains::{as_json, input_argument};
use crate::translate::Translator;

const SIGNALS: &str = "SignalMutations";

/// Those of both fields of a signal. Each field has one way to name the job.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Arguments {
    external_id: Option<String>,
    train_name: Option<String>,
    unique_key: Option<String>,
    input: Option<Value>,
    idempotency_key: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct SignalResponse {
    /// The job that has the signal.
    external_id: String,
    /// False if nothing was sent, because a signal with this idempotency key had been.
    is_new: bool,
}

/// What a signal's resolver needs to know.
struct Endpoint {
    signal: SignalEntry,
    input: Type,
    is_unit: bool,
}

pub(crate) fn add(assembly: &mut Assembly, registry: &Registry) -> Result<(), SchemaError> {
    let exposed = registry.signals().filter(|(_, signal)| signal.exposure.operation.is_some());
    let by_name: BTreeMap<_, _> = exposed.map(|(_, signal)| (signal.name, signal)).collect();
    by_name.into_values().try_for_each(|signal| add_one(assembly, signal))
}

fn add_one(assembly: &mut Assembly, signal: &SignalEntry) -> Result<(), SchemaError> {
    assembly.namespace("Mutation", "signal", SIGNALS, Gate::OpenTo(Access::Public), TRAX)?;
    let (name, payload) = (
        signal.name.to_lower_camel_case(),
        RustType { name: signal.type_name, schema: signal.schema },
    );
    let mut inputs = Catalog::new(Direction::Input);
    let translator = Translator::new(&mut assembly.model, &mut inputs, payload);
    let (is_unit, description) = (translator.is_unit(), translator.description());
    let input = translator.translate_as(format!("{}Input", name.to_upper_camel_case()))?;
    let response = Translator::new(
        &mut assembly.model,
        &mut Catalog::new(Direction::Output),
        RustType::of::<SignalResponse>(),
    )
    .translate()?;

    let text = |name| Field::new(name, Type::required(Scalar::String.name()));
    let key = Field::new("idempotencyKey", Type::required(Scalar::String.name()).nullable());
    let rest = [
        input_argument(assembly, &input),
        key.described("A second signal to the job with this key is not sent."),
    ];
    let endpoint = Arc::new(Endpoint { signal: signal.clone(), input, is_unit });
    let by_id = (name.clone(), vec![text("externalId")]);
    for (name, address) in
        [by_id, (format!("{name}ByKey"), vec![text("trainName"), text("uniqueKey")])]
    {
        let arguments = address.into_iter().chain(rest.clone()).collect();
        let field = Field {
            arguments,
            description: description.clone(),
            ..Field::new(name, response.clone().nullable())
        };
        let endpoint = Arc::clone(&endpoint);
        let resolver =
            Resolver::Train(Box::new(move |call| Arc::clone(&endpoint).resolve(call).boxed()));
        assembly.add(SIGNALS, field, resolver, signal.type_name)?;
    }
    Ok(())
}

impl Endpoint {
    async fn resolve(self: Arc<Self>, mut call: Call) -> Resolved {
        let Arguments { external_id, train_name, unique_key, input, idempotency_key } =
            call.take_arguments()?;
        // A key is looked up only for a caller who may use it, since keys can be guessed.
        let (to, train) = match external_id {
            Some(id) => call
                .trax
                .__addressee(job_id(&id)?.into())
                .await
                .map(|(job, train)| (job.into(), train))?,
            None => {
                let train = train_name.unwrap_or_default();
                (Addressee::key(&train, unique_key.unwrap_or_default()), train)
            }
        };
        self.authorize(&call, &train).await?;
        let request = call.trax.signal_by_name(
            to,
            self.signal.name,
            as_json(input, &self.input, self.is_unit),
        );
        let request = idempotency_key.into_iter().fold(request, SignalRequest::idempotency_key);
        let sent = call.principal.clone().into_iter().fold(request, SignalRequest::principal).await;
        let sent = sent.map_err(|error| match error {
            Error::InvalidSignal { path, reason, .. }
                if !reason.starts_with("its serde code panicked") =>
            {
                ApiError::input(
                    &format!("input{}", graphql_path(&call.model, &self.input, &path)),
                    reason,
                )
            }
            error => error.into(),
        })?;
        serde_json::to_value(SignalResponse {
            external_id: sent.job.to_string(),
            is_new: sent.is_new,
        })
        .map_err(ApiError::internal)
    }

    /// Nobody may signal a job of a train that this process does not know, because its requirements are unknown too.
    async fn authorize(&self, call: &Call, train: &str) -> Result<(), ApiError> {
        match call.trax.__registry().get(train) {
            Some(train)
                if call
                    .rights
                    .allows_signal(train, &self.signal, call.principal.as_ref())
                    .await =>
            {
                Ok(())
            }
            _ => Err(ApiError::new(
                Code::Authorization,
                format_args!("not authorized to send {} to that job", self.signal.name),
            )),
        }
    }
}
