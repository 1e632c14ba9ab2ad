//! The list of methods, and the types that have a variant for each.

use std::sync::LazyLock;

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::description::{Description, TaskSpec};
use crate::text::open_enum;

/// Calls a macro with every method: its variant, its name, its module, and there the types of its
/// task and its result. Code that is made from this list cannot forget a method.
#[doc(hidden)]
#[macro_export]
macro_rules! with_methods {
    ($then:ident) => {
        $then! {
            Capacity = "capacity" in capacity(CapacityTask -> Box<capacity::CapacityResult>): "Maximum IP-layer capacity (RFC 9097)";
            Mbm = "mbm" in mbm(MbmTask -> mbm::MbmResult): "Whether the line can carry a rate from a distance: Model-Based Metrics (RFC 8337)";
            Rpm = "rpm" in rpm(RpmTask -> Box<rpm::RpmResult>): "Responsiveness under load, in round trips a minute";
            Tcp = "tcp" in tcp(TcpTask -> tcp::TcpResult): "TCP throughput against what the line should allow (RFC 6349)";
            Latency = "latency" in latency(LatencyTask -> Box<latency::LatencyResult>): "Round-trip time, packet loss and outages, by STAMP (RFC 8762)";
        }
    };
}

macro_rules! define_types {
    ($($variant:ident = $name:literal in $module:ident($task:ident -> $result:ty): $about:literal;)*) => {
        use super::{$($module),*};

        open_enum! {
            /// A measurement method.
            Method { $(#[doc = $about] $variant = $name,)* }
        }

        impl Method {
            /// Every method that this release knows.
            pub const KNOWN: &[Self] = &[$(Self::$variant),*];

            /// The method's description, if this release knows it.
            pub fn description(&self) -> Option<&'static Description> {
                match self {
                    $(Self::$variant => Some(&$module::DESCRIPTION),)*
                    Self::Other(_) => None,
                }
            }
        }

        /// One test, as a plan describes it.
        #[derive(Debug, Clone, PartialEq, Deserialize)]
        #[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema), schemars(tag = "method"))]
        #[cfg_attr(feature = "clap", derive(clap::Subcommand))]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub enum Task {
            $(
                #[doc = $about]
                #[serde(rename = $name)]
                #[cfg_attr(feature = "clap", command(name = $name, about = $about, long_about = None))]
                $variant($module::$task),
            )*
            /// A task that a newer controller accepted and this release cannot read.
            #[serde(skip)]
            #[cfg_attr(feature = "clap", command(skip))]
            Unreadable(Method),
        }

        impl Task {
            /// The task's method.
            pub fn method(&self) -> Method {
                match self {
                    $(Self::$variant(_) => Method::$variant,)*
                    Self::Unreadable(method) => method.clone(),
                }
            }

            pub(super) fn spec(&self) -> Option<&dyn TaskSpec> {
                match self {
                    $(Self::$variant(task) => Some(task),)*
                    Self::Unreadable(_) => None,
                }
            }
        }

        /// The `result` of a record, as its method's type.
        #[derive(Debug, Clone, PartialEq, Serialize)]
        #[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
        #[serde(untagged)]
        #[non_exhaustive]
        pub enum Finding {
            $(#[doc = $about] $variant($result),)*
        }

        impl Finding {
            fn method(&self) -> Method {
                match self {
                    $(Self::$variant(_) => Method::$variant,)*
                }
            }

            pub(crate) fn read(method: &Method, result: &Value) -> Option<Self> {
                match method {
                    $(Method::$variant => Deserialize::deserialize(result).map(Self::$variant).ok(),)*
                    Method::Other(_) => None,
                }
            }
        }
    };
}

with_methods!(define_types);

impl Method {
    /// The names of a result's headline fields, which abridging always keeps.
    pub fn headline_fields(&self) -> &'static [&'static str] {
        static NAMES: LazyLock<Vec<Vec<&str>>> = LazyLock::new(|| {
            let descriptions = Method::KNOWN.iter().filter_map(Method::description);
            let headlines = |each: &Description| {
                each.fields
                    .iter()
                    .filter(|field| field.is_headline)
                    .map(|field| field.name)
                    .collect()
            };
            descriptions.map(headlines).collect()
        });
        Self::KNOWN.iter().position(|known| known == self).map_or(&[], |index| &NAMES[index])
    }

    /// Its name, or `other` if this release does not know it. That bounds a metric label's
    /// cardinality.
    pub fn label(&self) -> &str {
        if self.description().is_some() { self.as_str() } else { "other" }
    }

    /// The names of the known methods, for a message: `capacity, mbm, rpm, tcp or latency`.
    pub fn known_names() -> String {
        let names: Vec<_> = Self::KNOWN.iter().map(Self::as_str).collect();
        let (others, last) = names.split_at(names.len() - 1);
        format!("{} or {}", others.join(", "), last[0])
    }
}

impl Finding {
    /// Moves the times in it, which come from the gateway's own clock.
    pub fn shift_times(&mut self, by: SignedDuration) {
        let method = self.method();
        let shifted = serde_json::to_value(&*self).ok().and_then(|mut result| {
            method.description()?.shift_times(&mut result, by);
            Self::read(&method, &result)
        });
        if let Some(shifted) = shifted {
            *self = shifted;
        }
    }
}
