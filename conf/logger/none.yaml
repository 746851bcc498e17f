# No logging: `logger` stays empty.
{}
