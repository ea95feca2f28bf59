<node>
  <interface name="org.imagepipe.Recorder1">
    <method name="Start">
      <arg name="options" type="a{sv}" direction="in"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <method name="NextFrame">
      <arg name="pixels" type="h" direction="out"/>
      <arg name="width" type="u" direction="out"/>
      <arg name="height" type="u" direction="out"/>
      <arg name="stride" type="u" direction="out"/>
      <arg name="info" type="a{sv}" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out4" value="QVariantMap"/>
    </method>
    <method name="Stop"/>
  </interface>
</node>
