mod courier;
mod lineage;
mod outbox;
mod source;
mod turns;
mod watch;
