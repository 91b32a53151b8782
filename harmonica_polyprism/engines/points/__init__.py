"""The fields of many point sources at many stations, as a sum or as a linear map."""
