"""The ``opcua`` oracle: a dynamometer or a cell controller behind an OPC UA server, through asyncua."""
