//! The slot calendar: a pure function from a plan and an agent's identity to its planned tests.

mod assignment;
mod cron;
mod moment;
mod spread;
mod timetable;
mod window;
mod zone;

pub use assignment::{Assignment, Identity, Round, Slot};
pub use cron::Cron;
pub use moment::Moment;
pub(crate) use timetable::Timetable;
pub use window::Window;
pub use zone::Zone;
