//! Plans, their calendars, and the methods' descriptions and arithmetic.

mod calendar;
mod mbm;
mod methods;
mod plans;
mod tcp;
mod values;
